import { jetstreamManager } from '@nats-io/jetstream';
import { expect } from 'chai';
import { jetStreamStore } from '../../stores/jetstream';
import { isConnected } from '../../transports/nats/broker';
import { heard, newBus } from '../support/bus';
import { collect, failure, range, until } from '../support/expectations';
import { describeWithNats, startBroker } from '../support/nats';

const inAccount = (limits) =>
  `accounts { A { jetstream { ${limits} }, users: [{ user: a, password: a }] } }\nno_auth_user: a`;

const denied = (operation) =>
  `authorization { users: [{ user: a, password: a, permissions { ${operation} { deny: "callpost.>" } } }] }\nno_auth_user: a`;

describeWithNats('the JetStream store on a broker as it is run', () => {
  async function setUp(settings?) {
    const broker = await startBroker(settings);
    const connection = await broker.connect();
    const busWith = (options?, busOptions?) =>
      newBus({ store: jetStreamStore(connection, options), ...busOptions });
    const register = async (topic, durable, options?) => {
      const bus = busWith(options, { autoStart: false });
      await bus.subscribe(topic, () => {}, { durable }).ready;
      await bus.close();
    };
    const { streams } = await jetstreamManager(connection);
    const configs = async () => (await collect(streams.list())).map(({ config }) => config);
    return { broker, connection, busWith, register, streams, configs };
  }

  it('creates nothing for a reader, and changes only the settings that a writer gives', async () => {
    const { busWith, configs } = await setUp();
    const read = async (bus) => [
      await bus.archive.find('k'),
      await collect(bus.archive.list('dead')),
    ];
    expect([await read(busWith()), await configs()]).to.deep.equal([[undefined, []], []]);
    await busWith({ keepFinished: 60_000, retention: 5000, maxMessages: 7, maxBytes: 1e6 }).enqueue(
      'n',
    );
    const before = await configs();
    await read(busWith({ maxMessages: 1 }));
    await busWith().enqueue('n');
    expect(await configs()).to.deep.equal(before);
    await busWith({ maxBytes: 2e6 }).enqueue('n');
    expect(await configs()).to.deep.equal(before.map((config) => ({ ...config, max_bytes: 2e6 })));
  });

  it('keeps the order at concurrency 1, past slow handlers and pauses', async () => {
    const [bus, list] = [(await setUp()).busWith({}, { autoStart: false }), []];
    const slowly = (end = Date.now() + 110) => until(() => Date.now() > end);
    const handler = (n) => {
      list.push(n);
      if (n % 10 === 5) setImmediate(() => (bus.pause(), setTimeout(() => bus.resume(), n % 4)));
      return n % 40 === 30 && slowly();
    };
    await bus.subscribe('n', handler, { durable: 'd' }).ready;
    for (const n of range(120)) await bus.enqueue('n', n);
    bus.start();
    await until(() => list.length === 120);
    expect(list).to.deep.equal(range(120));
  });

  for (const [limit, settings, options] of [
    ["the server's storage", 'jetstream { max_file: 60KB }', {}],
    ["the account's storage", inAccount('max_file: 60KB'), { keepFinished: 60_000 }],
    ['maxBytes', '', { maxBytes: 60_000 }],
  ]) {
    it(`is drained after ${limit} has run out, even under a wider selector`, async () => {
      const { busWith, register } = await setUp(settings);
      await register('n', 'd', options);
      const producer = busWith(options);
      let [accepted, refusal] = [0];
      while (!refusal && accepted < 1000)
        await producer.enqueue('n', 'x'.repeat(1000)).then(
          () => accepted++,
          (error) => (refusal = error),
        );
      expect(refusal).to.include({ code: 'overloaded', mayHaveRun: false });
      expect(refusal.message).to.match(/JetStream says ".+waiting for "d"/);
      const list = heard(busWith(options), ['n', 'more'], { durable: 'd' });
      await until(() => list.length === accepted);
    });
  }

  it('finds the expired messages behind a long backlog, over a few refusals', async () => {
    const { busWith, register } = await setUp();
    await register('n', 'away', { maxMessages: 130 });
    const bus = busWith();
    for (const n of range(130)) await bus.enqueue('n', n, n < 120 ? {} : { expiry: 0 });
    const outcomes = [];
    for (const _ of range(3))
      outcomes.push(await bus.enqueue('n').then(Boolean, ({ code }) => code));
    expect(outcomes).to.deep.equal(['overloaded', 'overloaded', true]);
  });

  it("keeps to the server's limits on a pull and on the duplicate window", async () => {
    const limits = 'jetstream { limits { max_request_batch: 5, duplicate_window: "10s" } }';
    const bus = (await setUp(limits)).busWith();
    const list = heard(bus, 'n', { durable: 'd', concurrency: 20 });
    await Promise.all(range(40).map((n) => bus.enqueue('n', n)));
    await until(() => list.length === 40);
    expect(bus.errors).to.deep.equal([]);
  });

  it('passes on what the broker refuses in its own words', async () => {
    const { busWith } = await setUp(inAccount('max_bytes_required: true'));
    await failure(
      busWith().enqueue('n'),
      'unavailable',
      /^JetStream says "account requires .* max bytes set"\.$/,
    );
    await busWith({ maxBytes: 1e6 }).enqueue('n');
    const refused = (await setUp(denied('publish'))).busWith().enqueue('n');
    expect((await failure(refused, 'unauthorized', /Permissions Violation/)).mayHaveRun).to.equal(
      false,
    );
  });

  it('goes on when the broker comes back empty, and says what may be missed', async () => {
    const { broker, busWith } = await setUp();
    const [worker, producer] = [busWith(), busWith()];
    const list = heard(worker, 'n', { durable: 'd' });
    await producer.enqueue('n', 'before');
    await until(() => list.length === 1);
    await broker.kill();
    broker.wipe();
    await broker.start();
    await until(() => producer.enqueue('n', 'after', { key: 'k' }).catch(() => false));
    await until(() => list.length === 2);
    await until(() =>
      worker.errors.some(({ message }) => /may have missed messages/.test(message)),
    );
  });

  it('says that an enqueue may have been stored, whichever step fails after the message has left', async () => {
    const { connection, busWith, register } = await setUp();
    await register('n', 'd');
    const [bus, request] = [busWith(), connection.request.bind(connection)];
    const outcomes = [];
    for (const [topic, step] of [
      ['n', 'MSG.GET'],
      ['n', 'callpost.queue.'],
      ['n', 'callpost.keys.'],
      ['other', 'callpost.unclaimed.'],
    ]) {
      connection.request = async (subject, ...rest) => {
        const answer = await request(subject, ...rest);
        return subject.includes(step) ? Promise.reject(new Error('The link is gone')) : answer;
      };
      const { mayHaveRun } = await bus.enqueue(topic, 0, { key: step }).catch((error) => error);
      connection.request = request;
      outcomes.push([mayHaveRun, !!(await bus.archive.find(step))]);
    }
    expect(outcomes).to.deep.equal([[false, false], ...Array(3).fill([true, true])]);
  });

  // A replicated stream of these versions keeps the id of a message that it has refused.
  for (const [version, answer] of Object.entries({
    '2.10': { stream: 'callpost_queue', seq: 0, duplicate: true },
    2.11: {
      error: { code: 409, err_code: 10158, description: 'duplicate message id is in process' },
    },
  })) {
    it(`takes the answer of ${version} to a repeated id for no proof that the message is stored`, async () => {
      const { connection, busWith, register, streams } = await setUp();
      await register('n', 'd');
      const [bus, request] = [busWith(), connection.request.bind(connection)];
      connection.request = (subject, data, options) =>
        options?.headers?.get('Nats-Msg-Id')
          ? Promise.resolve({ data: Buffer.from(JSON.stringify(answer)) })
          : request(subject, data, options);
      const both = await Promise.all([1, 2].map((n) => bus.enqueue('n', n, { key: 'k' })));
      expect(both.map(({ isDuplicate }) => isDuplicate)).to.have.members([false, true]);
      expect((await streams.info('callpost_queue')).state.messages).to.equal(1);
    });
  }

  it('finds, replays and drops a message among 1,000 names with few requests', async () => {
    const { connection, busWith } = await setUp();
    const store = jetStreamStore(connection);
    await store.register(new Map(range(1000).map((n) => [`name.${n}`, [{ name: `t${n % 500}` }]])));
    const bus = busWith();
    const failing = bus.subscribe('t1', () => Promise.reject('No'), {
      durable: 'name.1',
      retries: 0,
    });
    const { id } = await bus.enqueue('t1');
    await until(() => bus.errors.length === 1);
    failing.dispose();
    await bus.close();
    const before = connection.stats().outMsgs;
    const { deliveries } = await store.find(id);
    expect(deliveries.map(({ name, state }) => `${name} ${state}`)).to.have.members([
      'name.1 dead',
      'name.501 waiting',
    ]);
    expect([await store.replay(id), await store.drop(id), await store.find(id)]).to.deep.equal([
      true,
      true,
      undefined,
    ]);
    expect(connection.stats().outMsgs - before).to.be.below(60);
  });

  it('holds no pull for each of many idle names, and still delivers to them after a restart', async () => {
    const { broker, busWith, streams } = await setUp();
    const bus = busWith();
    const lists = range(100).map((n) => heard(bus, `t${n}`, { durable: `d${n}` }));
    await bus.enqueue('t99', 'heard');
    await until(() => lists[99].length === 1);
    expect((await streams.info('callpost_queue')).state.consumer_count).to.be.at.most(11);
    await broker.kill('SIGTERM');
    await broker.start();
    await newBus({ store: jetStreamStore(await broker.connect()) }).enqueue('t50', 'found');
    await until(() => lists[50].length === 1);
  });

  it('pulls for many names if it may not listen to their subjects', async () => {
    const bus = (await setUp(denied('subscribe'))).busWith();
    const lists = range(15).map((n) => heard(bus, `t${n}`, { durable: `d${n}` }));
    await bus.enqueue('t14');
    await until(() => lists[14].length === 1);
    expect(bus.errors).to.deep.equal([]);
  });

  it('gives a name the longest lease that a running process needs', async () => {
    const { connection, busWith } = await setUp();
    const { consumers } = await jetstreamManager(connection);
    const leaseIs = (ms) =>
      until(
        async () =>
          (await consumers.info('callpost_queue', 'd').catch(() => {}))?.config.ack_wait ===
          ms * 1e6,
      );
    heard(busWith(), 'n', { durable: 'd', lease: 60_000 });
    await leaseIs(60_000);
    heard(busWith(), 'n', { durable: 'd', lease: 800 });
    await leaseIs(800);
    await leaseIs(60_000);
  });

  it('does not hold ordinary subscribers up while the broker is gone', async () => {
    const { broker, connection, busWith } = await setUp();
    const bus = busWith({}, { autoStart: false });
    const list = heard(bus, 'n');
    for (const n of range(5)) await bus.enqueue('n', n);
    await bus.archive.drop((await bus.enqueue('n', 'dropped')).id);
    await broker.kill();
    await until(() => !isConnected(connection));
    bus.start();
    await until(() => list.length === 5, 'all have come', 400);
    await connection.close();
  });

  it('does not deliver to ordinary subscribers what a purge has removed', async () => {
    const { busWith, streams } = await setUp();
    const bus = busWith({}, { autoStart: false });
    const list = heard(bus, 'n');
    await bus.enqueue('n', 'purged');
    await streams.purge('callpost_unclaimed');
    await bus.enqueue('n', 'kept');
    const end = Date.now() + 50;
    await until(() => Date.now() > end);
    bus.start();
    await bus.close();
    expect(list).to.deep.equal(['kept']);
  });
});
