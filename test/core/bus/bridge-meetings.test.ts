// Where a bridge meets stores, child buses, async context, and subscribers that wait.
import { AsyncLocalStorage } from 'node:async_hooks';
import { join } from 'node:path';
import { expect } from 'chai';
import Database from 'libsql';
import { connectBus, memoryStore, pattern, serveBus, topic } from '../../../core/bus';
import { eventReceiver, eventSender } from '../../../index';
import { jetStreamStore } from '../../../stores/jetstream';
import { sqliteStore } from '../../../stores/sqlite';
import { heard, newBus } from '../../support/bus';
import { afterThis, closing, fakeClock } from '../../support/cleanup';
import { deferred, range, until } from '../../support/expectations';
import { describeWithNats, startBroker } from '../../support/nats';
import { scratchFolder } from '../../support/programs';

const ALL = { in: pattern('>'), out: pattern('>') };

async function link(server, client, options = {}) {
  serveBus(server, closing(eventReceiver('meetings')), ALL);
  const bridge = connectBus(client, closing(eventSender('meetings')), { ...ALL, ...options });
  await bridge.synced();
  return bridge;
}

/** How often each of two bridged buses gets a message under one durable name. */
async function countsWith(firstStore, secondStore) {
  const [first, second] = [newBus({ store: firstStore }), newBus({ store: secondStore })];
  const got = [0, 0];
  await first.subscribe('x', () => got[0]++, { durable: 'audit' }).ready;
  await second.subscribe('x', () => got[1]++, { durable: 'audit' }).ready;
  const crossed = heard(second, 'x');
  await link(first, second);
  // Paused, the second bus claims nothing from its store, so whatever it gets has come over the bridge.
  second.pause();
  await first.enqueue('x');
  await until(() => crossed.length === 1 && got[0] === 1);
  return got;
}

describe('a durable name on two bridged buses', () => {
  function files() {
    const folder = scratchFolder();
    return (name) => sqliteStore(new Database(join(folder, name)));
  }

  it('gets the message on each, if their memory stores differ', async () =>
    expect(await countsWith(memoryStore(), memoryStore())).to.deep.equal([1, 1]));

  it('gets the message on each, if their SQLite files differ', async () => {
    const open = files();
    expect(await countsWith(open('a.db'), open('b.db'))).to.deep.equal([1, 1]);
  });

  it('gets the message once, if they share a SQLite file', async () => {
    const open = files();
    expect(await countsWith(open('a.db'), open('a.db'))).to.deep.equal([1, 0]);
  });

  it('gets the message once, if a lasting store has no id to compare', async () => {
    const open = files();
    const [first, second] = [open('a.db'), Object.assign(open('a.db'), { id: undefined })];
    expect(await countsWith(first, second)).to.deep.equal([1, 0]);
  });

  describeWithNats('on JetStream', () => {
    it('gets the message on each, if their prefixes differ', async () => {
      const connection = await (await startBroker()).connect();
      const [first, second] = ['a', 'b'].map((prefix) => jetStreamStore(connection, { prefix }));
      expect(await countsWith(first, second)).to.deep.equal([1, 1]);
    });

    it('has one store id on every connection to the same streams', async () => {
      const broker = await startBroker();
      const [first, second] = [
        jetStreamStore(await broker.connect()),
        jetStreamStore(await broker.connect()),
      ];
      await first.register(new Map());
      await second.find('x');
      expect(first.id).to.be.a('string').and.equal(second.id);
    });
  });
});

describe('a bridge whose server comes up late', () => {
  it('reports once that the receiver offers no bus', async () => {
    const clock = fakeClock();
    const client = newBus();
    connectBus(client, closing(eventSender('late')), ALL);
    await clock.tickAsync(1000);
    closing(eventReceiver('late'));
    await clock.tickAsync(20_000);
    expect(client.errors.map(({ code }) => code)).to.deep.equal(['no_handler']);
  });
});

describe('a bridged message', () => {
  it('travels as its topic says', async () => {
    const own = topic('own', { travel: 'none' });
    const [server, client] = [newBus(), newBus()];
    const [here, below] = [heard(client, own), heard(client.child(), 'own')];
    const bridge = await link(server, client);
    server.publish(own);
    await bridge.synced();
    expect([here.length, below.length]).to.deep.equal([1, 0]);
  });

  it('travels up to a parent that is its only subscriber', async () => {
    const up = topic('up', { travel: 'up' });
    const [server, parent] = [newBus(), newBus()];
    const early = heard(parent, up);
    const bridge = await link(server, parent.child());
    const late = heard(parent, topic('late', { travel: 'up' }));
    await bridge.synced();
    for (const name of ['up', 'late']) server.publish(name, name);
    await bridge.synced();
    expect([early, late]).to.deep.equal([['up'], ['late']]);
  });

  it('travels down again once the topic that forbade it has been given up', async () => {
    const own = topic('own', { travel: 'none' });
    const [server, client] = [newBus(), newBus()];
    client.subscribe([own, 'other'], () => {}).remove(own);
    const below = heard(client.child(), 'own');
    const bridge = await link(server, client);
    server.publish('own', 1);
    await bridge.synced();
    expect(below).to.deep.equal([1]);
  });

  it("does not see what an earlier message's subscriber has entered", async () => {
    const tenant = new AsyncLocalStorage();
    afterThis(() => tenant.disable());
    const buses = [newBus(), newBus()];
    const seen = [];
    for (const [index, bus] of buses.entries())
      bus.subscribe(
        `to.${index}`,
        (name) => (seen.push(tenant.getStore()), tenant.enterWith(name)),
      );
    await link(buses[0], buses[1]);
    for (const [index, bus] of buses.entries())
      for (const name of ['ada', 'bob']) bus.publish(`to.${1 - index}`, name);
    await until(() => seen.length === 4);
    expect(seen).to.deep.equal(range(4).map(() => undefined));
  });

  it('stops crossing once its selector has been given up', async () => {
    const [server, client] = [newBus(), newBus()];
    const subscription = client.subscribe(['a', 'b'], () => {});
    const bridge = await link(server, client);
    subscription.remove('a');
    await bridge.synced();
    expect(() => server.publish('a', 0, { required: true })).to.throw(/Nobody/);
    server.publish('b', 0, { required: true });
  });

  it('is not delivered in the async context that made the bridge', async () => {
    const tenant = new AsyncLocalStorage();
    afterThis(() => tenant.disable());
    const [server, client] = [newBus(), newBus()];
    const seen = [];
    client.subscribe('x', () => seen.push(tenant.getStore()));
    const bridge = await tenant.run('maker', () => link(server, client));
    server.publish('x');
    await bridge.synced();
    expect(seen).to.deep.equal([undefined]);
  });
});

describe("a bridge's window of deliveries", () => {
  async function pass(clock, ms) {
    for (const _ of range(ms / 100)) await clock.tickAsync(100);
  }

  function asking(client) {
    const answered = [];
    client.subscribe('job', async (n) => {
      const answer = client.next(`answer.${n}`);
      client.publish('ask', n);
      answered.push(await answer);
    });
    return answered;
  }

  it('grows while subscribers wait for answers over the same link', async () => {
    const clock = fakeClock();
    const [server, client] = [newBus(), newBus()];
    server.subscribe('ask', (n) => server.publish(`answer.${n}`, n));
    const answered = asking(client);
    await link(server, client);
    for (const n of range(500)) server.publish('job', n);
    await until(async () => (await pass(clock, 100), answered.length === 500), 'all answers', 100);
    expect(answered).to.have.members(range(500));
  });

  it('grows while subscribers wait for synced()', async () => {
    const clock = fakeClock();
    const [server, client] = [newBus(), newBus()];
    let done = 0;
    client.subscribe('job', () => bridge.synced().then(() => done++));
    const bridge = await link(server, client);
    for (const n of range(200)) server.publish('job', n);
    await until(async () => (await pass(clock, 100), done === 200), 'all jobs', 40);
    expect(done).to.equal(200);
  });

  it('grows after a long stall for a question that was asked before the deliveries', async () => {
    const clock = fakeClock();
    const [server, client] = [newBus(), newBus()];
    let [running, done] = [0, 0];
    server.subscribe('ask', () => {
      for (const n of range(100)) server.publish('job', n);
      server.publish('answer');
    });
    const answer = client.next('answer');
    client.subscribe('job', () => (running++, answer.then(() => done++)));
    await link(server, client);
    client.publish('ask');
    await until(() => running === 64);
    await pass(clock, 5000);
    await until(() => done === 100);
  });

  it('stays as it is for subscribers that are only slow, beside a heartbeat', async () => {
    const clock = fakeClock();
    const [server, client] = [newBus(), newBus()];
    let running = 0;
    const done = deferred();
    client.subscribe('job', () => (running++, done.promise));
    server.subscribe('heartbeat', () => {});
    await link(server, client);
    for (const n of range(200)) server.publish('job', n);
    await until(() => running === 64);
    for (const _ of range(20)) await pass(clock, 100).then(() => client.publish('heartbeat'));
    expect(running).to.equal(64);
    done.resolve();
    await until(() => running === 200);
  });

  it('stops at maxBuffered, and says so', async () => {
    const clock = fakeClock();
    const [server, client] = [newBus(), newBus()];
    asking(client);
    await link(server, client, { maxBuffered: 100 });
    for (const n of range(200)) server.publish('job', n);
    await until(async () => (await pass(clock, 100), client.errors.length > 0), 'an error', 100);
    expect(client.errors[0].message).to.match(/100 running deliveries, at maxBuffered \(100\)/);
  });
});
