import { join } from 'node:path';
import { expect } from 'chai';
import { Configurator, Retry } from '../../../index';
import { natsReceiver, natsSender } from '../../../transports/nats';
import { Far } from '../../behaviour/far';
import { Act, Count, Echo, Hold } from '../../behaviour/service';
import { behavesLikeEveryTransport, runCase } from '../../behaviour/suite';
import { afterThis, closing } from '../../support/cleanup';
import { collect, failure, range, reaches, until } from '../../support/expectations';
import { Broker, describeWithNats, startBroker } from '../../support/nats';
import { bundle, start } from '../../support/programs';
import { withService } from '../../support/websocket';

const QUICK = { pingInterval: 50, handshakeTimeout: 1000 };

async function instanceOn(broker, options?) {
  const connection = await broker.connect();
  const served = withService((given) => natsReceiver(connection, given), options);
  await served.receiver.ready;
  return { ...served, connection };
}

const senderOn = async (broker, options?) => closing(natsSender(await broker.connect(), options));

describeWithNats('NATS', () => {
  describe('in the shared suite', () => {
    const can = { encodes: true, limits: true, network: true, tellsWhy: true };
    const broker = new Broker();
    let near, remote;
    before(async () => {
      await broker.start();
      [near, remote] = [await broker.connect(), await broker.connect()];
    });
    after(() => broker.close());

    const far = new Far(
      (options) => natsReceiver(remote, options),
      () => remote.flush(),
    );
    const makeSender = (_, options) => natsSender(near, options);
    behavesLikeEveryTransport(can, (...name) => runCase({ can, far, makeSender }, ...name));
  });

  it('spreads a burst over the instances, and reaches the right one with cancels and credit', async () => {
    const broker = await startBroker();
    const instances = [await instanceOn(broker), await instanceOn(broker)];
    const sender = await senderOn(broker);
    const counts = (start) =>
      instances.map(({ events }) => events.filter((event) => event.startsWith(start)).length);
    const controllers = range(3000).map(() => new AbortController());
    const pending = controllers.map(({ signal }, n) =>
      failure(sender.submit(new Hold(n), { signal }), 'cancelled'),
    );
    await until(() => counts('started')[0] + counts('started')[1] === 3000);
    expect(counts('started')).not.to.include(0);
    for (const controller of controllers) controller.abort();
    await Promise.all(pending);
    await until(() => String(counts('aborted')) === String(counts('started')));
    for (const _ of range(5))
      expect(await collect(sender.stream(new Count(3000)))).to.have.length(3000);
  });

  it('keeps names and prefixes apart, whatever they hold', async () => {
    const broker = await startBroker();
    const { receiver, connection } = await instanceOn(broker, { prefix: 'shop.eu' });
    const named = (type) =>
      Configurator.receiver()
        .message(class Any {}, { type })
        .handle(() => type);
    for (const type of ['*', '>', 'a.>', 'a%002a']) receiver.configure(named(type));
    expect(() => receiver.configure(named('é'.repeat(1000)))).to.throw(
      /too long for a NATS subject/,
    );
    await connection.flush();
    const sender = await senderOn(broker, { prefix: 'shop.eu' });
    for (const [type, code] of [
      ['other', 'unavailable'],
      ['a.b', 'unavailable'],
      ['a*', 'unavailable'],
      ['x'.repeat(5000), 'too_large'],
    ]) {
      class Any {}
      sender.configure(Configurator.sender().message(Any, { type }));
      await failure(sender.submit(new Any()), code);
    }
    expect(await sender.submit(new Echo(1))).to.equal(1);
    await failure(
      (await senderOn(broker)).submit(new Echo()),
      'unavailable',
      /callpost\.call\.Echo/,
    );
    expect(() => natsSender(connection, { prefix: 'a.*' })).to.throw(/prefix must be/);
    expect(() => natsSender(Promise.resolve(connection))).to.throw(/await connect/);
  });

  it('answers plain JSON-RPC, but only for the name of the subject', async () => {
    const { connection } = await instanceOn(await startBroker());
    const ask = async (method) =>
      (
        await connection.request(
          'callpost.call.Echo',
          JSON.stringify({ jsonrpc: '2.0', id: 1, method, params: { value: 2 } }),
          { timeout: 10_000 },
        )
      ).json();
    expect((await ask('Echo')).result).to.equal(2);
    expect((await ask('Flaky')).error.message).to.include('it was addressed as "Echo"');
  });

  it("gives too_large at the broker's payload limit, both ways", async () => {
    const broker = await startBroker('max_payload: 65536');
    await instanceOn(broker);
    const sender = await senderOn(broker);
    await failure(sender.submit(new Echo('x'.repeat(66_000))), 'too_large');
    await failure(sender.submit(new Act('returnText', 66_000)), 'too_large');
    expect(
      await Promise.all(range(30).map(() => sender.submit(new Echo('€'.repeat(18_000))))),
    ).to.have.length(30);
  });

  it('settles a call whose instance goes, and aborts a handler whose caller goes', async () => {
    const broker = await startBroker();
    const { saw, connection } = await instanceOn(broker, QUICK);
    const leaving = await broker.connect();
    const abandoned = failure(natsSender(leaving).submit(new Hold('a')), 'disconnected');
    await saw('started a');
    await leaving.close();
    await Promise.all([abandoned, saw('aborted a: disconnected')]);

    const pending = (await senderOn(broker, QUICK)).submit(new Hold('b'));
    await saw('started b');
    await connection.close();
    await failure(pending, 'disconnected');
  });

  it('never pings a plain client, and is not cut off by a reply subject that is too long', async () => {
    const { connection, service, saw, errors } = await instanceOn(await startBroker(), {
      pingInterval: 5,
    });
    const hold = JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'Hold', params: { name: 'a' } });
    const pending = connection.request('callpost.call.Hold', hold, { timeout: 10_000 });
    await saw('started a');
    connection.publish('callpost.call.Hold', hold, { reply: 'x'.repeat(4060) });
    await until(() => errors.length === 1);
    await failure(
      closing(natsSender(connection)).submit(new Hold('b'), { timeout: 30 }),
      'timeout',
    );
    service.release('a');
    expect((await pending).json().result).to.equal('released a');
  });

  it('waits for the broker if its ends are made during an outage', async () => {
    const broker = await startBroker();
    const connection = await broker.connect();
    const statuses = connection.status();
    await broker.kill();
    for await (const { type } of statuses) if (type === 'disconnect') break;
    const { receiver } = withService((options) => natsReceiver(connection, options), {});
    const pending = closing(natsSender(connection)).submit(new Echo('kept'));
    await broker.start();
    expect(await Promise.all([pending, receiver.ready])).to.deep.equal(['kept', undefined]);
  });

  it('settles a call that a subscriber swallows', async () => {
    const broker = await startBroker();
    const monitor = await broker.connect();
    monitor.subscribe('callpost.>');
    await monitor.flush();
    const sender = await senderOn(broker, { pingInterval: 10, handshakeTimeout: 30 });
    await failure(sender.submit(new Echo()), 'disconnected', /handshakeTimeout/);
  });

  it('settles calls when the broker is lost, and holds new ones until it is back', async () => {
    const broker = await startBroker();
    const { saw, connection } = await instanceOn(broker);
    const sender = closing(natsSender(connection));
    const pending = failure(sender.submit(new Hold('a')), 'disconnected', /broker was lost/);
    await saw('started a');
    await broker.kill();
    await Promise.all([pending, saw('aborted a: disconnected'), reaches(sender, 'connecting')]);
    const waiting = sender.submit(new Echo('kept'));
    await broker.start();
    expect(await waiting).to.equal('kept');
    await connection.close();
    await reaches(sender, 'disconnected');
    for (const late of [sender, natsSender(connection)])
      await failure(late.submit(new Echo()), 'unavailable', /closed/);
  });

  it('drops no call when an instance closes under load', async () => {
    const broker = await startBroker();
    const [leaving] = [await instanceOn(broker), await instanceOn(broker)];
    const sender = await senderOn(broker);
    const closed = [];
    const caller = async (id) => {
      for (const n of range(200)) {
        if (id === 0 && n === 50)
          closed.push(leaving.receiver.close().then(() => leaving.connection.close()));
        expect(await sender.submit(new Echo(n))).to.equal(n);
      }
    };
    await Promise.all([...range(16).map(caller), ...closed]);
  });

  it('answers every call of three processes, with Retry, though one is killed under load', async () => {
    const broker = await startBroker();
    const program = bundle(join(__dirname, 'instance.ts'));
    const fleet = ['2000', 'Infinity', 'Infinity'].map((diesAt) =>
      start(process.execPath, [program, broker.url, diesAt]),
    );
    afterThis(() => Promise.all(fleet.map((instance) => instance.kill())));
    await Promise.all(fleet.map((instance) => instance.line(/ready/)));
    const sender = await senderOn(broker, QUICK);
    let [issued, retries] = [0, 0];
    sender.use(Retry(5, () => ++retries > 0));
    const answeredBy = new Set();
    const caller = async () => {
      for (let n; (n = issued++) < 6000;) {
        const [value, pid] = await sender.submit(new Echo(n));
        expect(value).to.equal(n);
        answeredBy.add(pid);
      }
    };
    await Promise.all(range(100).map(caller));
    expect(answeredBy.size).to.equal(3);
    expect(retries).to.be.above(0);
  });
});
