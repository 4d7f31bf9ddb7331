// One suite for every bridge. It uses nothing of Node, since in Electron the spokes are pages.
import { expect } from 'chai';
import { MessageBus, pattern } from '../../core/bus';
import { Message } from '../../index';
import { deferred, range, until } from '../support/expectations';

@Message({ namespace: 'shop', type: 'sold' })
class Sold {
  constructor(readonly at) {}
}

const selectorOf = (text) => (text === 'Sold' ? Sold : /[*>]/.test(text) ? pattern(text) : text);

/** One bus with one bridge, which a case drives with plain values, wherever it runs. */
export class BusNode {
  #link;
  #bus;
  #bridge;
  #log;
  #gate;

  /** `link(bus, options)` makes the bridge. */
  constructor(link) {
    this.#link = link;
  }

  open(name, options) {
    this.#log = { got: [], arrived: [], missed: [], errors: [] };
    this.#gate = deferred();
    const { arrived, missed, errors } = this.#log;
    this.#bus = new MessageBus({ name, onError: (error) => errors.push(error.message) });
    this.#bus.observe(
      ({ step, envelope }) =>
        step === 'published' && envelope.publisher && arrived.push(envelope.topic),
    );
    const lists = {
      in: (options.in ?? ['>']).map(selectorOf),
      out: (options.out ?? ['>']).map(selectorOf),
    };
    this.#bridge = this.#link(this.#bus, {
      ...options,
      ...lists,
      onMissed: (count) => missed.push(count),
    });
  }

  subscribe(selector, { isSlow, ...options } = {}) {
    const subscriber = (data, { id, headers, time, publisher }) => {
      this.#log.got.push({
        data,
        id,
        headers,
        time,
        isSold: data instanceof Sold,
        from: publisher?.name,
      });
      return isSlow && this.#gate.promise;
    };
    this.#bus.subscribe(selectorOf(selector), subscriber, options);
  }

  unsubscribe(selector) {
    this.#bus.unsubscribe({ selector: selectorOf(selector) });
  }

  publish(topic, all, options?) {
    for (const data of all) {
      if (topic === 'Sold') this.#bus.publish(new Sold(data), options);
      else if (data === 'a Blob') this.#bus.publish(topic, new Blob(['read later']), options);
      else this.#bus.publish(topic, data === 'a function' ? () => {} : data, options);
    }
  }

  publishAndClose(topic, all) {
    this.publish(topic, all);
    return this.#bus.close();
  }

  release() {
    this.#gate.resolve();
  }

  log() {
    return this.#log;
  }

  synced() {
    return this.#bridge.synced?.();
  }

  close() {
    return this.#bus.close({ timeout: 0 });
  }
}

const dataOf = async (node) => (await node.log()).got.map(({ data }) => data);

export const BRIDGE_CASES = {
  async 'carries a message with its class, values, id, time and shared headers, to every node'({
    hub,
    a,
    b,
    sync,
  }) {
    for (const node of [hub, a, b]) await node.subscribe('Sold');
    await sync();
    await a.publish('Sold', [new Date(7)], { headers: { till: '3', 'Local-Secret': 'x' } });
    await sync();
    const [[own], ...others] = await Promise.all(
      [a, hub, b].map(async (node) => (await node.log()).got),
    );
    for (const got of others) {
      expect(got).to.have.length(1);
      expect(got[0]).to.deep.include({
        isSold: true,
        id: own.id,
        time: own.time,
        headers: { till: '3' },
      });
      expect(got[0].data.at).to.deep.equal(new Date(7));
    }
    expect([own.from, others[0][0].from]).to.deep.equal([undefined, 'a']);
  },

  async 'keeps the order, both ways, and gives a message once to overlapping subscriptions'({
    hub,
    a,
    sync,
  }) {
    for (const selector of ['down', '*']) await a.subscribe(selector);
    await hub.subscribe('up.any thing');
    await sync();
    await Promise.all([hub.publish('down', range(2000)), a.publish('up.any thing', range(2000))]);
    await sync();
    expect(await dataOf(a)).to.deep.equal(range(2000).flatMap((n) => [n, n]));
    expect(await dataOf(hub)).to.deep.equal(range(2000));
  },

  async 'carries a Blob in its turn, also from a bus that is closing'({ hub, a, sync }) {
    for (const node of [hub, a]) await node.subscribe(node === a ? 'down' : 'up');
    await sync();
    await hub.publish('down', [1, 'a Blob', 3]);
    await until(async () => (await dataOf(a)).length === 3);
    const [first, blob, third] = await dataOf(a);
    expect([first, await blob.text(), third]).to.deep.equal([1, 'read later', 3]);
    await sync();
    await a.publishAndClose('up', ['a Blob']);
    await until(async () => (await dataOf(hub)).length === 1);
  },

  async 'brings only what is wanted, for as long as it is'({ hub, a, b, sync }) {
    await a.subscribe('news.*');
    await sync();
    for (const topic of ['news.local', 'news.local.late', 'sport']) await hub.publish(topic, [1]);
    await sync();
    await a.unsubscribe('news.*');
    await sync();
    await hub.publish('news.local', [2]);
    await sync();
    expect([(await a.log()).arrived, (await b.log()).arrived]).to.deep.equal([['news.local'], []]);
  },

  "keeps to each side's lists": {
    options: { hub: { in: ['orders.*'], out: ['prices.>'] }, a: { in: ['*.tea'], out: ['*.new'] } },
    async run({ hub, a, sync }) {
      for (const node of [hub, a]) await node.subscribe('>');
      await sync();
      for (const topic of ['orders.new', 'orders.old', 'users.new']) await a.publish(topic, [1]);
      for (const topic of ['prices.tea', 'prices.cake', 'stock.tea']) await hub.publish(topic, [1]);
      await sync();
      expect([(await hub.log()).arrived, (await a.log()).arrived]).to.deep.equal([
        ['orders.new'],
        ['prices.tea'],
      ]);
    },
  },

  async 'gives each message to one member of a group, whichever node publishes'({
    hub,
    a,
    b,
    sync,
  }) {
    const nodes = [hub, a, b];
    for (const node of nodes) await node.subscribe('job', { group: 'workers' });
    await sync();
    for (const [n, node] of nodes.entries())
      await node.publish(
        'job',
        range(50).map((job) => 50 * n + job),
      );
    await sync();
    const shares = await Promise.all(nodes.map(dataOf));
    expect(shares.flat().sort((x, y) => x - y)).to.deep.equal(range(150));
    expect(shares.map((share) => share.length)).not.to.include(0);
  },

  async 'loses only a message that cannot be sent, and says so'({ hub, a, sync }) {
    await hub.subscribe('n');
    await sync();
    await a.publish('n', [1, 'a function', 2]);
    await sync();
    expect(await dataOf(hub)).to.deep.equal([1, 2]);
    expect((await a.log()).errors.join()).to.include('is a function');
  },

  'drops the oldest for a slow node, tells it how many, and does not slow the rest': {
    options: { hub: { maxBuffered: 100 }, a: { maxBuffered: 100 } },
    async run({ hub, a, b }) {
      const [rounds, text] = [40, 'x'.repeat(1000)];
      await a.subscribe('n', { isSlow: true });
      await b.subscribe('n');
      await Promise.all([a.synced(), b.synced()]);
      for (const round of range(rounds)) {
        await hub.publish(
          'n',
          range(100).map((n) => [100 * round + n, text]),
        );
        await hub.synced();
        await b.synced();
      }
      expect((await b.log()).got).to.have.length(100 * rounds);
      await a.release();
      await until(async () => (await a.log()).got.at(-1).data[0] === 100 * rounds - 1);
      const { got, missed } = await a.log();
      expect(missed).not.to.deep.equal([]);
      expect(missed.reduce((sum, count) => sum + count, got.length)).to.equal(100 * rounds);
    },
  },

  async 'has its subscriptions again after a reconnect'({ hub, a, sync, cutLinks }) {
    await Promise.all([a.subscribe('down'), hub.subscribe('up')]);
    await sync();
    await cutLinks();
    await until(async () => (await a.log()).missed.length > 0);
    await sync();
    await Promise.all([hub.publish('down', [1]), a.publish('up', [2])]);
    await sync();
    expect([await dataOf(a), await dataOf(hub)]).to.deep.equal([[1], [2]]);
  },
};

/** Runs one case on `{ hub, a, b, cutLinks }`: three nodes, of which the first serves. */
export async function runBridgeCase({ cutLinks, ...nodes }, title) {
  const { run = BRIDGE_CASES[title], options = {} } = BRIDGE_CASES[title];
  // Twice, so that what the first round has passed on arrives too.
  const sync = async () => {
    for (const _ of range(2)) for (const node of Object.values(nodes)) await node.synced();
  };
  try {
    for (const [name, node] of Object.entries(nodes)) await node.open(name, options[name] ?? {});
    await run({ ...nodes, sync, cutLinks });
  } finally {
    for (const node of Object.values(nodes).reverse()) await node.close();
  }
}
