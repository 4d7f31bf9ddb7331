import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { expect } from 'chai';
import { jetStreamStore } from '../../stores/jetstream';
import { behavesLikeEveryStore } from '../behaviour/store';
import { heard, newBus } from '../support/bus';
import { collect, failure, range, until } from '../support/expectations';
import { Broker, describeWithNats, startBroker } from '../support/nats';

describeWithNats('the JetStream store', () => {
  const broker = new Broker();
  let connection;
  let stores = 0;
  before(async () => (connection = await (await broker.start()).connect()));
  after(() => broker.close());

  behavesLikeEveryStore({ schedule: false, share: true }, () => {
    const prefix = `test.${++stores}`;
    return (options) => jetStreamStore(connection, { prefix, ...options });
  });

  it('opens a store of format 1, and buries what is not a message', async () => {
    const bus = newBus({ store: jetStreamStore(connection, { prefix: 'old' }) });
    await bus
      .subscribe('other', () => {}, { durable: 'creator' })
      .ready.then(() => bus.unsubscribe({}));
    const message = (id) =>
      `{"id":"${id}","topic":"a.b","time":1,"body":"{\\"data\\":{\\"$cp\\":\\"BigInt\\",\\"v\\":\\"ff\\"}}","priority":0,"dueAt":1,"isKeyed":false}`;
    const RECORDED = {
      'old.state.names': '[["mail.eu",[{"pattern":"a.*"}]]]',
      'old.queue.mail%002eeu.first': message('first'),
      'old.queue.mail%002eeu.junk': 'junk',
      'old.unclaimed.second': message('second'),
      'old.dead.mail%002eeu.third': `{"message":${message('third')},"state":"dead","attempts":4,"error":"\\"Broken\\""}`,
    };
    for (const [subject, text] of Object.entries(RECORDED))
      await jetstream(connection).publish(subject, text);
    const list = heard(bus, 'a.b', { durable: 'mail.eu' });
    await until(() => list.length === 2);
    const dead = await collect(bus.archive.list('dead'));
    expect([list, dead.map(({ id }) => id), dead[0].deliveries[0].error]).to.deep.equal([
      [255n, 255n],
      ['third', 'junk'],
      'Broken',
    ]);
  });

  it('refuses a newer format, and leaves it untouched', async () => {
    const { streams } = await jetstreamManager(connection);
    await streams.add({
      name: 'newer_state',
      subjects: ['newer.other'],
      description: 'callpost format 2',
    });
    await failure(
      newBus({ store: jetStreamStore(connection, { prefix: 'newer' }) }).enqueue('n'),
      'invalid',
      /format 2/,
    );
    expect((await streams.info('newer_state')).config.subjects).to.deep.equal(['newer.other']);
    expect(
      (await collect(streams.names())).filter((name) => name.startsWith('newer')),
    ).to.have.length(1);
  });

  it('loses nothing to a lower maxMessages, or to more waiting messages than its queue takes', async () => {
    const busWith = (maxMessages) =>
      newBus({ store: jetStreamStore(connection, { prefix: 'tight', maxMessages }) });
    const roomy = busWith(10);
    for (const n of range(5)) await roomy.enqueue('n', n);
    const list = heard(busWith(2), 'n', { durable: 'd' });
    await until(() => list.length === 5);
  });

  it("delivers what the broker's consumer passes over after its queue was wound back", async () => {
    const own = await startBroker();
    const busOn = async () => newBus({ store: jetStreamStore(await own.connect()) });
    const first = await busOn();
    const before = heard(first, 'n', { durable: 'd' });
    for (const n of range(5)) await first.enqueue('n', n);
    await until(() => before.length === 5);
    await first.close();
    await own.kill('SIGINT');
    own.rewind('callpost_queue');
    await own.start();
    const second = await busOn();
    const after = heard(second, 'n', { durable: 'd' });
    for (const n of range(8)) await second.enqueue('n', n);
    await until(() => after.length >= 8);
    expect(after).to.have.members(range(8));
  });

  it("names the broker's payload limit, and a broker that is gone", async () => {
    const small = await startBroker('max_payload: 4096');
    const link = await small.connect();
    const bus = newBus({ store: jetStreamStore(link) });
    await failure(bus.enqueue('n', 'x'.repeat(5000)), 'too_large');
    bus.subscribe('n', () => Promise.reject(new Error('long'.repeat(1000))), {
      durable: 'd',
      retries: 1,
      backoff: { delay: 0 },
    });
    await bus.enqueue('n', 'x'.repeat(1800));
    await until(async () => (await collect(bus.archive.list('dead'))).length === 1);
    bus.pause();
    await link.close();
    await failure(bus.enqueue('n'), 'unavailable');
  });
});
