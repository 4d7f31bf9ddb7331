// One suite for every store, run through real buses.
import { expect } from 'chai';
import { connectBus, pattern, serveBus } from '../../core/bus';
import { Configurator } from '../../index';
import { heard, newBus } from '../support/bus';
import { fakeClock } from '../support/cleanup';
import { collect, deferred, failure, range, rejection, until } from '../support/expectations';
import { localPair, never, pingPair } from '../support/local';
import { attemptCases } from './store-cases/attempts';
import { deployCases } from './store-cases/deploys';
import { removalCases } from './store-cases/removal';
import { repeatCases } from './store-cases/repeats';
import { valueCases } from './store-cases/values';

class Placed {
  constructor(readonly order) {}
}
class Money {}

const WEEK = 7 * 24 * 3600 * 1000;
const AT_ONCE = { delay: 0 };

/**
 * `storage()` gives a function that opens stores on one fresh storage.
 * `can.schedule` says that it honours priorities and times, and so runs on our clock.
 * `can.share` says that several processes can use it.
 */
export function behavesLikeEveryStore(can, storage) {
  let open;
  const busOn = async (storeOptions?, options?) =>
    newBus({ store: await open({ retention: WEEK, ...storeOptions }), ...options });
  const states = async (bus, id) =>
    (await bus.archive.find(id))?.deliveries
      .map(({ durable, state }) => `${durable} ${state}`)
      .sort();
  const gone = (bus, id) => until(async () => !(await bus.archive.find(id)));
  const deadLetters = (bus) => collect(bus.archive.list('dead'));

  /** Registers a name that is not running. */
  async function register(selector, durable, storeOptions?) {
    const bus = await busOn(storeOptions, { autoStart: false });
    await bus.subscribe(selector, never, { durable }).ready;
    await bus.close();
  }

  /** Claims messages as a process that then dies. */
  async function claimAndDie(name, limit, options?) {
    const [store, claims] = [await open({ retention: WEEK }), []];
    await until(
      async () => (
        await store.claim(name, limit - claims.length, 100, (claim) => claims.push(claim), options),
        claims.length === limit
      ),
    );
    for (const claim of claims) if (claim.wasAbandoned) await claim.begin();
  }

  beforeEach(async () => (open = await storage()));

  const kit = {
    can,
    busOn,
    states,
    gone,
    deadLetters,
    register,
    claimAndDie,
    open: (options) => open({ retention: WEEK, ...options }),
  };
  describe('in a deploy', () => deployCases(kit));
  describe('counting attempts', () => attemptCases(kit));
  describe('holding values', () => valueCases(kit));
  describe('after a removal', () => removalCases(kit));
  if (can.schedule) describe('repeating', () => repeatCases(kit));

  it('gives each durable name its own copy, with values, classes and envelope intact', async () => {
    const [bus, got] = [await busOn(), []];
    bus.configure(Configurator.receiver().classes({ Money }));
    for (const durable of ['mail', 'stock.eu'])
      bus.subscribe(Placed, (data, envelope) => got.push([data, envelope]), { durable });
    const ordinary = heard(bus, Placed);
    const message = new Placed({
      at: new Date(1),
      total: new Money(),
      text: '\0\ud800é',
      bytes: new Uint8Array(2000),
    });
    const { id } = await bus.enqueue(message, { headers: { till: '3' }, publisher: 'shop' });
    await gone(bus, id);
    expect([got.length, ordinary]).to.deep.equal([2, [message]]);
    for (const [data, { id: sameId, headers, publisher }] of got) {
      expect(data).to.be.instanceOf(Placed).and.not.equal(message);
      expect(data).to.deep.equal(message);
      expect([data.order.total instanceof Money, sameId, headers, publisher]).to.deep.equal([
        true,
        id,
        { till: '3' },
        'shop',
      ]);
    }
  });

  it('collects for a name that is not running, in order, and only what matches', async () => {
    await register(pattern('odd.>'), 'later');
    const producer = await busOn({ retention: 0 });
    const topics = ['odd.a b', 'odd.*', 'even.x', 'odd.\0\ud800"\\', 'odd..'];
    for (const topic of topics) await producer.enqueue(topic, topic, { key: topic });
    await producer.close();
    const got = [];
    (await busOn()).subscribe(
      pattern('odd.>'),
      (data, { topic, id }) => got.push([data, topic, id]),
      { durable: 'later' },
    );
    await until(() => got.length === 4);
    expect(got).to.deep.equal(
      topics.filter((topic) => topic !== 'even.x').map((topic) => [topic, topic, topic]),
    );
  });

  it('keeps a message that nobody has received for the first names, and no other', async () => {
    const bus = await busOn();
    const ordinary = heard(bus, 'heard');
    const [waiting, received] = [await bus.enqueue('unheard', 1), await bus.enqueue('heard', 2)];
    await gone(bus, received.id);
    expect(await bus.archive.find(waiting.id)).to.deep.include({
      state: 'waiting',
      data: 1,
      deliveries: [],
    });
    const firsts = ['a', 'b'].map((durable) => heard(bus, pattern('>'), { durable }));
    await gone(bus, waiting.id);
    const late = heard(bus, pattern('>'), { durable: 'c' });
    await gone(bus, (await bus.enqueue('last', 3)).id);
    expect([ordinary, ...firsts, late]).to.deep.equal([[2], [1, 3], [1, 3], [3]]);
  });

  it('gives such a message up after the retention time', async () => {
    const bus = await busOn({ retention: 100 });
    await gone(bus, (await bus.enqueue('unheard')).id);
  });

  it('shares the work of a name among buses', async () => {
    const [shares, gate] = [[[], []], deferred()];
    for (const share of shares) {
      const subscriber = (n) => (
        share.push(n),
        shares.every((one) => one.length > 0) ? gate.resolve() : gate.promise
      );
      await (await busOn()).subscribe('job', subscriber, { durable: 'workers', concurrency: 2 })
        .ready;
    }
    const producer = await busOn();
    await Promise.all(range(50).map((n) => producer.enqueue('job', n)));
    await until(() => shares.flat().length === 50);
    expect(shares.flat().sort((x, y) => x - y)).to.deep.equal(range(50));
  });

  it('tells for whom a message is waiting, being delivered and done', async () => {
    const kept = { keepFinished: WEEK };
    await register('n', 'idle', kept);
    const [bus, gate] = [await busOn(kept), deferred()];
    bus.subscribe('n', () => gate.promise, { durable: 'slow' });
    bus.subscribe('n', () => {}, { durable: 'quick' });
    const { id } = await bus.enqueue('n', 1);
    await until(
      async () => String(await states(bus, id)) === 'idle waiting,quick done,slow delivering',
    );
    expect((await bus.archive.find(id)).state).to.equal('delivering');
    gate.resolve();
    await bus.archive.removeDurable('idle');
    await until(async () => (await bus.archive.find(id)).state === 'done');
    expect((await collect(bus.archive.list('done'))).map((one) => one.id)).to.deep.equal([id]);
    expect((await rejection(bus.archive.removeDurable('slow'))).message).to.include(
      'Dispose of that first',
    );
  });

  it('retries three more times, keeps a dead letter with its error, and replays or drops it', async () => {
    const [bus, runs] = [await busOn(), []];
    let isBroken = true;
    const subscriber = (n) => {
      if (runs.push(n) && n < 0 && isBroken) throw new RangeError(`No ${n}`);
    };
    bus.subscribe('n', subscriber, { durable: 'picky', backoff: AT_ONCE });
    const other = heard(bus, 'n', { durable: 'other' });
    const ids = [];
    for (const n of [-1, -2, 3]) ids.push((await bus.enqueue('n', n)).id);
    await until(
      async () =>
        (await deadLetters(bus)).filter((one) => one.state === 'dead').length === 2 &&
        other.length === 3,
    );
    await gone(bus, ids[2]);
    expect(runs.sort()).to.deep.equal([...Array(4).fill(-1), ...Array(4).fill(-2), 3]);
    const { data, deliveries } = await bus.archive.find(ids[0]);
    const { attempts, error } = deliveries.find((one) => one.durable === 'picky');
    expect([data, attempts, error.name, error.message]).to.deep.equal([
      -1,
      4,
      'RangeError',
      'No -1',
    ]);
    expect(bus.errors.map((one) => one.cause.message).sort()).to.deep.equal(['No -1', 'No -2']);

    isBroken = false;
    expect([
      await bus.archive.replay(ids[0]),
      await bus.archive.drop(ids[1], 'picky'),
    ]).to.deep.equal([true, true]);
    expect([await bus.archive.replay(ids[1]), await bus.archive.drop('unknown')]).to.deep.equal([
      false,
      false,
    ]);
    for (const id of ids) await gone(bus, id);
    expect([runs.length, other.length, await deadLetters(bus)]).to.deep.equal([10, 3, []]);
  });

  it('keeps the text of an error that is too long to store whole', async () => {
    const bus = await busOn();
    const subscriber = () => Promise.reject(new Error('long '.repeat(100_000)));
    bus.subscribe('n', subscriber, { durable: 'wordy', retries: 0 });
    await bus.enqueue('n', 1);
    let dead;
    await until(async () => ([dead] = await deadLetters(bus)) && dead);
    expect(dead.deliveries[0].error).to.equal('long '.repeat(200));
  });

  it('reports a published message that it cannot keep for the record', async () => {
    const bus = await busOn({ keepFinished: 1500 }, { record: 'kept' });
    const list = heard(bus, 'kept');
    bus.publish('kept', never);
    expect([list, bus.errors.map(({ code }) => code)]).to.deep.equal([[never], ['invalid']]);
  });

  it('lets others pass a message that waits for its retry', async () => {
    const [bus, runs] = [await busOn(), []];
    bus.subscribe('n', (n) => runs.push(n) && n === 0 && Promise.reject('Later'), {
      durable: 'd',
      backoff: { delay: 60_000 },
    });
    const { id } = await bus.enqueue('n', 0);
    await gone(bus, (await bus.enqueue('n', 1)).id);
    await until(async () => String(await states(bus, id)) === 'd waiting');
    expect([runs, (await bus.archive.find(id)).deliveries[0].error]).to.deep.equal([
      [0, 1],
      'Later',
    ]);
    expect(await bus.archive.drop(id)).to.equal(true);
    await gone(bus, id);
  });

  it("keeps a long handler's claim", async () => {
    const [store, gate, runs] = [await open({}), deferred(), []];
    let renewals = 0;
    const counting = (claim) => ({ ...claim, extend: () => (renewals++, claim.extend()) });
    const claim = (name, limit, lease, take) =>
      store.claim(name, limit, lease, (one) => take(counting(one)));
    const bus = newBus({
      store: new Proxy(store, {
        get: (_, key) => (key === 'claim' ? claim : (store[key]?.bind?.(store) ?? store[key])),
      }),
    });
    bus.subscribe('n', () => (runs.push(1), gate.promise), {
      durable: 'd',
      lease: 600,
      concurrency: 2,
    });
    const { id } = await bus.enqueue('n');
    await until(() => renewals > 5);
    gate.resolve();
    await gone(bus, id);
    expect(runs).to.have.length(1);
  });

  it("takes over a dead process's claims, one at a time", async () => {
    await register('n', 'd');
    const bus = await busOn();
    for (const n of range(3)) await bus.enqueue('n', n);
    await claimAndDie('d', 3);
    const steps = [];
    bus.subscribe(
      'n',
      async () =>
        steps.push(
          await new Promise((resolve) => setImmediate(resolve, steps.push('in') && 'out')),
        ),
      { durable: 'd', concurrency: 3, lease: 1000 },
    );
    await until(() => steps.length === 6);
    expect(steps.join(' ')).to.equal('in out in out in out');
  });

  it('buries a message that keeps killing its process, or cannot be decoded, and goes on', async () => {
    await register('n', 'd');
    const bus = await busOn();
    const killer = await bus.enqueue('n', 'killer');
    for (const _ of range(4)) await claimAndDie('d', 1);
    const garbled = {
      id: 'garbled',
      topic: 'n',
      body: '{"data":{"$cp":"Future"}}',
      time: 1,
      priority: 0,
      dueAt: 1,
      isKeyed: false,
    };
    await (await open({})).add(garbled);
    const list = heard(bus, 'n', { durable: 'd', lease: 1000 });
    await gone(bus, (await bus.enqueue('n', 'fine')).id);
    await until(
      async () => (await deadLetters(bus)).filter((one) => one.state === 'dead').length === 2,
    );
    const errorOf = async (id) => (await bus.archive.find(id)).deliveries[0].error.message;
    expect(await errorOf(killer.id)).to.include('its process stopped in the last of 4 attempts');
    expect(await errorOf('garbled')).to.include('cannot be decoded');
    expect(list).to.deep.equal(['fine']);
  });

  it('gives back the claim of a handler that outlasts close, as no attempt', async () => {
    const [first, started] = [await busOn(), deferred()];
    first.subscribe('n', (_, _envelope, { signal }) => never(started.resolve(signal)), {
      durable: 'd',
    });
    const { id } = await first.enqueue('n', 1);
    const signal = await started.promise;
    await first.close({ timeout: 0 });
    const second = await busOn();
    expect([signal.aborted, (await second.archive.find(id)).deliveries[0].attempts]).to.deep.equal([
      true,
      0,
    ]);
    const list = heard(second, 'n', { durable: 'd' });
    await until(() => list.length === 1);
  });

  it('makes a second enqueue with a key do nothing, even after the first has finished', async () => {
    const bus = await busOn();
    const lists = [heard(bus, 'n', { durable: 'd' }), heard(bus, 'n')];
    const both = await Promise.all([
      bus.enqueue('n', 1, { key: 'k' }),
      bus.enqueue('n', 2, { key: 'k' }),
    ]);
    await gone(bus, (await bus.enqueue('n', 3)).id);
    expect([...both, await bus.enqueue('other', 4, { key: 'k' })]).to.deep.equal(
      [false, true, true].map((isDuplicate) => ({ id: 'k', isDuplicate })),
    );
    await bus.close();
    expect(lists).to.deep.equal([
      [1, 3],
      [1, 3],
    ]);
  });

  it('does not deliver what has expired, or anything while it is paused', async () => {
    const bus = await busOn({ keepFinished: WEEK }, { autoStart: false });
    const list = heard(bus, 'n', { durable: 'd' });
    const [stale, fresh] = [
      await bus.enqueue('n', 1, { expiry: 0 }),
      await bus.enqueue('n', 2, { expiry: WEEK }),
    ];
    expect(await states(bus, fresh.id)).to.deep.equal(['d waiting']);
    bus.start();
    await until(
      async () =>
        String([await states(bus, stale.id), await states(bus, fresh.id)]) === 'd expired,d done',
    );
    expect(list).to.deep.equal([2]);
  });

  it('hands over batches by size and by age, and retries one that fails', async () => {
    const [bus, lists] = [await busOn(), []];
    const subscriber = (list) => lists.push(list) === 1 && Promise.reject('Once');
    bus.subscribeBatch('n', subscriber, { durable: 'd', size: 3, age: 500, backoff: AT_ONCE });
    for (const { id } of await Promise.all(range(4).map((n) => bus.enqueue('n', n))))
      await gone(bus, id);
    expect(lists[0]).to.deep.equal([0, 1, 2]);
    expect(lists.slice(1).map((list) => list.length)).to.deep.equal([3, 1]);
    expect(lists.slice(1).flat().sort()).to.deep.equal(range(4));
  });

  it('gives a message once to a name whose buses are also bridged, or in one family', async () => {
    const [server, client, { sender, receiver }] = [await busOn(), await busOn(), localPair()];
    const lists = [server, client, server.child()].map((bus) => heard(bus, 'n', { durable: 'd' }));
    const ordinary = heard(client, 'n');
    serveBus(server, receiver, { in: 'n', out: 'n' });
    await connectBus(client, sender, { in: 'n', out: 'n' }).synced();
    await gone(server, (await server.enqueue('n', 1)).id);
    await until(() => ordinary.length === 1);
    expect(lists.flat()).to.deep.equal([1]);
  });

  it('stores only what it is told to', async () => {
    await register(pattern('>'), 'd');
    const bus = await busOn({}, { storeOnly: pattern('kept.>'), autoStart: false });
    const ids = [
      await bus.enqueue('kept.a'),
      await bus.enqueue('kept.b', 0, { store: false }),
      await bus.enqueue('other'),
    ];
    expect(await Promise.all(ids.map(({ id }) => states(bus, id)))).to.deep.equal([
      ['d waiting'],
      [],
      [],
    ]);
  });

  it('keeps calls and published messages for the record, for a stated time', async () => {
    const bus = await busOn({ keepFinished: 1500 }, { record: 'kept' });
    const { receiver, ping } = pingPair(({ value }) => value ?? Promise.reject(new Error('Empty')));
    receiver.use(bus.archive.recorder());
    for (const topic of ['kept', 'other']) bus.publish(topic, 1n);
    await Promise.allSettled([ping(5), ping()]);
    let record;
    await until(async () => (record = await collect(bus.archive.list('done'))).length === 3);
    const summary = record.map(
      ({ topic, data, call }) =>
        `${topic} ${data.value ?? Object.keys(data).length} ${call?.result ?? call?.error.message}`,
    );
    expect(summary).to.have.members(['kept 0 undefined', 'Ping 5 5', 'Ping 1 Empty']);
    await gone(bus, record[0].id);
  });

  it('rejects when it is full, loses nothing, and takes more once there is room', async () => {
    const bus = await busOn({ maxMessages: 3 }, { autoStart: false });
    const list = heard(bus, 'n', { durable: 'd' });
    const outcomes = await Promise.allSettled(range(5).map((n) => bus.enqueue('n', n)));
    expect(outcomes.map(({ reason }) => reason?.code)).to.deep.equal([
      undefined,
      undefined,
      undefined,
      'overloaded',
      'overloaded',
    ]);
    bus.start();
    await gone(bus, outcomes[2].value.id);
    await gone(bus, (await bus.enqueue('n', 5)).id);
    expect(list).to.deep.equal([0, 1, 2, 5]);
    expect(() => bus.archive.recorder()).to.throw(/keepFinished/);
  });

  if (!can.schedule) {
    return it('refuses the options that it cannot honour', async () => {
      const bus = await busOn();
      for (const options of [{ priority: 1 }, { delay: 1 }, { at: Date.now() }, { repeat: 1 }]) {
        await failure(bus.enqueue('n', 1, options), 'invalid', /cannot honour/);
      }
    });
  }

  it('goes by priority, and holds a message back for a delay or until a time', async () => {
    const clock = fakeClock();
    const bus = await busOn({}, { autoStart: false });
    const list = heard(bus, 'n', { durable: 'd' });
    const options = {
      late: { at: new Date(Date.now() + 2000), priority: 9 },
      delayed: { delay: 1000 },
      plain: {},
      urgent: { priority: 0.5 },
    };
    for (const name of Object.keys(options)) await bus.enqueue('n', name, options[name]);
    bus.start();
    for (const [ms, length] of [
      [999, 2],
      [1, 3],
      [1000, 4],
    ]) {
      await clock.tickAsync(ms);
      await until(async () => (await clock.tickAsync(0), list.length >= length));
      expect(list).to.deep.equal(['urgent', 'plain', 'delayed', 'late'].slice(0, length));
    }
  });

  it('backs off between attempts', async () => {
    const clock = fakeClock();
    const [bus, times] = [await busOn(), []];
    bus.subscribe('n', () => Promise.reject(times.push(Date.now())), {
      durable: 'd',
      backoff: { jitter: 0 },
    });
    const { id } = await bus.enqueue('n');
    for (const [attempt, pause] of [1000, 2000, 4000].entries()) {
      await until(
        async () => (
          await clock.tickAsync(0),
          (await bus.archive.find(id)).deliveries[0].error === attempt + 1
        ),
      );
      await clock.tickAsync(pause);
    }
    await until(async () => (await clock.tickAsync(0), times.length === 4));
    expect(times.map((time) => time - times[0])).to.deep.equal([0, 1000, 3000, 7000]);
  });
}
