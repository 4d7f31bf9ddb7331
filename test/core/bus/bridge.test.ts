import { MessageChannel } from 'node:worker_threads';
import { expect } from 'chai';
import { connectBus, pattern, serveBus } from '../../../core/bus';
import { Listen, Tell } from '../../../core/bus/bridge/bridge-calls';
import { httpReceiver, httpSender } from '../../../transports/http';
import { natsBridge } from '../../../transports/nats';
import { portReceiver, portSender } from '../../../transports/port';
import { BRIDGE_CASES, BusNode, runBridgeCase } from '../../behaviour/bridge';
import { heard, newBus } from '../../support/bus';
import { afterThis, closing } from '../../support/cleanup';
import { failure, range, rejection, until } from '../../support/expectations';
import { localPair } from '../../support/local';
import { describeWithNats, startBroker } from '../../support/nats';
import { listen, serveWebSocket } from '../../support/websocket';

const ALL = { in: pattern('>'), out: pattern('>') };

function star(
  receiver,
  makeSender,
  cutLinks = () => receiver.peers.forEach((peer) => peer.close()),
) {
  const spoke = () =>
    new BusNode((bus, options) => connectBus(bus, closing(makeSender()), options));
  return {
    hub: new BusNode((bus, options) => serveBus(bus, closing(receiver), options)),
    a: spoke(),
    b: spoke(),
    cutLinks,
  };
}

function passesTheSuite(makeNodes) {
  for (const title of Object.keys(BRIDGE_CASES))
    it(title, async () => runBridgeCase(await makeNodes(), title));
}

describe('a bridge', () => {
  describe('over WebSocket', () =>
    passesTheSuite(async () => {
      const { receiver, connect } = await serveWebSocket();
      return star(receiver, connect);
    }));

  describe('over a port', () =>
    passesTheSuite(() => {
      const { port1, port2 } = new MessageChannel();
      afterThis(() => port1.close());
      return star(portReceiver(port1), () => portSender(port2));
    }));

  describe('over HTTP', () => {
    it('carries messages both ways', async () => {
      const receiver = httpReceiver();
      const { port } = await listen(receiver.listener);
      await runBridgeCase(
        star(receiver, () => httpSender(`http://127.0.0.1:${port}`)),
        Object.keys(BRIDGE_CASES)[1],
      );
    });
  });

  describeWithNats('over NATS', () => {
    passesTheSuite(async () => {
      const broker = await startBroker();
      const connections = await Promise.all(range(3).map(() => broker.connect()));
      const [hub, a, b] = connections.map(
        (connection) => new BusNode((bus, options) => natsBridge(bus, connection, options)),
      );
      async function cutLinks() {
        await broker.kill();
        await broker.start();
        for (const node of [hub, a, b]) await until(() => node.log().missed.length > 0);
      }
      return { hub, a, b, cutLinks };
    });

    it("uses the broker's subjects, with no wildcard from a name, and no topic but the subject's", async () => {
      const connection = await (await startBroker()).connect();
      const [bus, subjects] = [newBus(), []];
      const list = heard(bus, 'a.*');
      const bridge = natsBridge(bus, connection, { ...ALL, prefix: 'shop' });
      connection.subscribe('shop.bus.>', { callback: (_, { subject }) => subjects.push(subject) });
      bus.publish('a.*', 'own');
      const forged = JSON.stringify({
        id: '1',
        stamp: '1',
        time: 1,
        path: [],
        topic: 'other',
        body: '{"data":1}',
      });
      for (const text of [forged, 'nonsense']) connection.publish('shop.bus.a.%002a', text);
      const others = heard(bus, 'other');
      await bridge.synced();
      expect([subjects[0], list, others, bus.errors.length]).to.deep.equal([
        'shop.bus.a.%002a',
        ['own'],
        [],
        1,
      ]);
    });
  });

  describe('in other shapes', () => {
    function join(client, server, options = {}, serving = {}) {
      const { sender, receiver } = localPair(undefined, { isolate: true });
      serveBus(server, receiver, { ...ALL, ...options, ...serving });
      return Object.assign(connectBus(client, sender, { ...ALL, ...options }), { receiver });
    }
    async function sync(bridges) {
      for (const _ of range(10)) await Promise.all(bridges.map((bridge) => bridge.synced()));
    }

    for (const relay of [true, false]) {
      it(`gives a message once in a full mesh, ${relay ? 'with' : 'without'} relaying`, async () => {
        const buses = range(4).map(() => newBus());
        const bridges = buses.flatMap((bus, n) =>
          buses.slice(n + 1).map((other) => join(bus, other, { relay })),
        );
        const lists = buses.map((bus) => heard(bus, 'n'));
        const shares = buses.slice(1).map((bus) => heard(bus, 'n', { group: 'workers' }));
        await sync(bridges);
        for (const n of range(40)) buses[n % 4].publish('n', n);
        await sync(bridges);
        for (const list of [...lists, shares.flat()])
          expect(list.sort((x, y) => x - y)).to.deep.equal(range(40));

        for (const bus of buses) bus.unsubscribe({});
        await sync(bridges);
        for (const bus of buses)
          expect(() => bus.publish('n', 0, { required: true })).to.throw(/Nobody/);
      });
    }

    it('passes along a chain and into child buses, unless a node does not relay', async () => {
      const [first, second, third, fourth] = range(4).map(() => newBus());
      const bridges = [
        join(first, second),
        join(second, third),
        join(third, fourth, { relay: false }),
      ];
      const lists = [heard(third.child(), 'n'), heard(fourth, 'n')];
      await sync(bridges);
      expect(first.publish('n', 1)).to.deep.equal({ delivered: 0 });
      await first.enqueue('n', 2);
      await until(() => lists[0].length === 2);
      await sync(bridges);
      expect(lists).to.deep.equal([[1, 2], []]);
    });

    it('lets the serving end say who the publisher was, and its guards refuse', async () => {
      const [client, server] = [newBus({ name: 'admin' }), newBus()];
      const bridge = join(client, server, {}, { nameOf: (peer) => `peer ${peer.id}` });
      const publishers = [];
      server.guard((n) => n > 0);
      server.subscribe('n', (_, { publisher }) => publishers.push(publisher));
      await bridge.synced();
      for (const n of [0, 1]) client.publish('n', n, { publisher: 'root' });
      await bridge.synced();
      expect(publishers.map(({ name }) => name)).to.deep.equal([`peer ${publishers[0].peer.id}`]);
    });

    it('holds a node that ignores the lists to them, and refuses what is malformed', async () => {
      const [bus, { sender, receiver }] = [newBus(), localPair()];
      serveBus(bus, receiver, { in: 'open', out: 'open' });
      const list = heard(bus, pattern('>'));
      const stream = sender.stream(new Listen({ id: 'x', name: 'x' }));
      const { link } = (await stream.next()).value;
      const parcel = (topic) => ({
        id: topic,
        stamp: topic,
        time: 1,
        path: [],
        topic,
        body: `{"data":"${topic}"}`,
      });
      await sender.submit(
        new Tell(link, {
          want: [{ pattern: '>', hops: 0 }],
          parcels: ['open', 'secret'].map(parcel),
        }),
      );
      for (const batch of [{ want: [{ hops: 0 }] }, { parcels: [{}] }])
        expect((await rejection(sender.submit(new Tell(link, batch)))).message).to.include(
          'over the bridge',
        );
      await failure(sender.submit(new Tell('guess', {})), 'unavailable');
      for (const topic of ['secret', 'open']) bus.publish(topic, 'own');
      expect((await stream.next()).value.want).to.deep.equal([{ name: 'open', hops: 0 }]);
      expect((await stream.next()).value.parcels.map(({ topic }) => topic)).to.deep.equal(['open']);
      expect(list).to.deep.equal(['open', 'own', 'own']);
      expect(() => connectBus(bus, sender, { in: [] })).to.throw(/`out` must be/);
    });

    it('does not keep a closing receiver waiting, and ends with dispose', async () => {
      const bridge = join(newBus(), newBus());
      await bridge.synced();
      await bridge.receiver.close({ timeout: Infinity });
      const pending = bridge.synced();
      bridge.dispose();
      await failure(pending, 'closed');
    });

    it('says once that the other end serves no bus, or refuses the sender', async () => {
      const bus = newBus();
      await failure(connectBus(bus, localPair().sender, ALL).synced(), 'no_handler', /serveBus/);
      expect(bus.errors.map(({ code }) => code)).to.deep.equal(['no_handler']);
      const { connect } = await serveWebSocket({ authenticate: () => false });
      await failure(connectBus(bus, connect(), ALL).synced(), 'unauthorized');
    });

    it('reports what was missed to onError, where there is no onMissed', async () => {
      const [client, server] = [newBus({ name: 'till' }), newBus()];
      const [bridge, list] = [join(client, server, { maxBuffered: 1 }), heard(server, 'n')];
      await bridge.synced();
      for (const n of range(4)) client.publish('n', n);
      await bridge.synced();
      expect([list, client.name]).to.deep.equal([[3], 'till']);
      expect(server.errors[0].message).to.include('missed 3 messages from "till"');
      bridge[Symbol.dispose]();
      await failure(bridge.synced(), 'closed');
    });

    it('loses only a message that cannot be encoded', async () => {
      const [client, server, missed] = [newBus(), newBus(), []];
      const bridge = join(client, server, { onMissed: (count) => missed.push(count) });
      const list = heard(server, 'n');
      await bridge.synced();
      for (const data of [1, () => {}, 2]) client.publish('n', data);
      await bridge.synced();
      expect([list, missed, client.errors[0].code]).to.deep.equal([[1, 2], [1], 'invalid']);
    });

    it('loses only a message that is too large for the transport', async () => {
      const [client, server, missed] = [newBus(), newBus(), []];
      const { receiver, connect } = await serveWebSocket({ maxMessageBytes: 300_000 });
      serveBus(server, receiver, { ...ALL, onMissed: (count) => missed.push(count) });
      const [bridge, list] = [connectBus(client, connect(), ALL), heard(server, 'n')];
      await bridge.synced();
      for (const data of [1, 'x'.repeat(400_000), 2]) client.publish('n', data);
      await bridge.synced();
      expect([list, missed, client.errors[0].code]).to.deep.equal([[1, 2], [1], 'too_large']);
    });
  });
});
