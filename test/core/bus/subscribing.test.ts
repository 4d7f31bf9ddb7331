import { expect } from 'chai';
import fc from 'fast-check';
import { Subscribe, pattern, topic } from '../../../core/bus';
import { intersect, matches } from '../../../core/messages/match';
import { Configurator, Message, Retry } from '../../../index';
import { heard, newBus } from '../../support/bus';
import { fakeClock } from '../../support/cleanup';
import { collect, failure, range, until } from '../../support/expectations';

@Message({ namespace: 'orders', type: 'placed' })
class OrderPlaced {
  constructor(readonly id) {}
}

describe('subscribing to a bus', () => {
  it('ends a subscription at the end of a `using` block', () => {
    const [bus, list] = [newBus(), []];
    const subscription = bus.subscribe('n', (n) => void list.push(n));
    bus.publish('n', 1);
    subscription[Symbol.dispose]();
    bus.publish('n', 2);
    expect(list).to.deep.equal([1]);
  });

  it('goes by class, topic, string, symbol, pattern or list, and gives each message once', () => {
    const bus = newBus();
    const [paid, secret, order] = [topic('orders.paid'), Symbol(), new OrderPlaced(1)];
    const selectors = [
      OrderPlaced,
      paid,
      'orders.*',
      secret,
      pattern('orders.*'),
      pattern('orders.>'),
      [paid, pattern('*.paid')],
      pattern('>'),
    ];
    const lists = selectors.map((selector) => heard(bus, selector));
    bus.publish(order);
    bus.publish(paid, 'paid');
    bus.publish('orders.*', 'literal');
    bus.publish('orders.eu.paid', 'deep');
    bus.publish(secret, 'secret');
    expect(lists).to.deep.equal([
      [order],
      ['paid'],
      ['literal'],
      ['secret'],
      [order, 'paid', 'literal'],
      [order, 'paid', 'literal', 'deep'],
      ['paid'],
      [order, 'paid', 'literal', 'deep', 'secret'],
    ]);
  });

  it('takes any string as a topic', () => {
    const bus = newBus();
    const names = [
      '',
      '__proto__',
      'constructor',
      '>',
      '..',
      '\0',
      'x'.repeat(1000),
      '.'.repeat(100),
    ];
    const [lists, all] = [names.map((name) => heard(bus, name)), heard(bus, pattern('>'))];
    for (const name of names) bus.publish(name, name);
    expect([lists, all]).to.deep.equal([names.map((name) => [name]), names]);
  });

  it('matches patterns alike in the index, in filters and in their intersections', () => {
    const parts = (...options) => fc.array(fc.constantFrom(...options), { maxLength: 3 });
    const patterns = fc
      .tuple(parts('a', 'b', '*'), fc.constantFrom('a', '*', '>'))
      .map((all) => all.flat().join('.'));
    const topics = fc
      .tuple(parts('a', 'b', '*', '>', ''), fc.constantFrom('a', 'b'))
      .map((all) => all.flat().join('.'));
    const bus = newBus();
    const property = fc.property(patterns, patterns, topics, (first, second, name) => {
      const isMatch = (text) =>
        new RegExp(
          `^${text.replaceAll('.', '\\.').replaceAll('*', '[^.]*').replace('>', '.*')}$`,
        ).test(name);
      using _subscription = bus.subscribe(pattern(first), () => {});
      expect(bus.publish(name).delivered).to.equal(Number(isMatch(first)));
      const both = intersect({ pattern: first }, { pattern: second });
      expect(!!both && matches([both], name)).to.equal(isMatch(first) && isMatch(second));
    });
    fc.assert(property, { seed: 4, numRuns: 2000 });
  });

  it('calls by priority, and then by the order of subscription', () => {
    const bus = newBus();
    const calls = [];
    const subscriptions = [
      ['first', 'a', 0],
      ['low', pattern('*'), -1],
      ['second', pattern('>'), 0],
      ['high', 'a', 5],
      ['third', 'a', 0],
    ];
    for (const [name, selector, priority] of subscriptions)
      bus.subscribe(selector, () => calls.push(name), { priority });
    bus.publish('a');
    expect(calls).to.deep.equal(['high', 'first', 'second', 'third', 'low']);
  });

  it('ends by dispose, a signal, a limit, once, or from within', () => {
    const bus = newBus();
    const controller = new AbortController();
    const lists = [
      { signal: controller.signal },
      { signal: AbortSignal.abort() },
      { limit: 2 },
      { once: true },
    ].map((options) => heard(bus, 'n', options));
    const own = [];
    bus.subscribe('n', (n, _, { dispose }) => own.push(n) === 3 && dispose());
    bus.subscribe('n', () => expect.fail()).dispose();
    for (const n of range(5)) {
      bus.publish('n', n);
      controller.abort();
    }
    expect([...lists, own, bus.count(), bus.errors]).to.deep.equal([
      [0],
      [],
      [0, 1],
      [0],
      [0, 1, 2],
      0,
      [],
    ]);
  });

  it('has a stated order for what happens during a delivery', () => {
    const bus = newBus();
    const calls = [];
    bus.subscribe(
      'outer',
      () => {
        bus.subscribe('outer', () => calls.push('added'));
        removed.dispose();
        bus.publish('inner');
        calls.push('first');
      },
      { once: true },
    );
    const removed = bus.subscribe('outer', () => calls.push('removed'));
    bus.subscribe('outer', () => calls.push('last'));
    bus.subscribe('inner', () => calls.push('inner'));
    bus.publish('outer');
    bus.publish('outer');
    expect(calls).to.deep.equal(['inner', 'first', 'last', 'last', 'added']);
  });

  it('gives the next message, or fails with its signal, timeout or bus', async () => {
    const clock = fakeClock();
    const bus = newBus();
    const pending = bus.next(OrderPlaced);
    bus.publish(new OrderPlaced(1));
    expect((await pending).id).to.equal(1);
    await failure(bus.next('a', { signal: AbortSignal.abort() }), 'cancelled');
    await Promise.all([failure(bus.next('a', { timeout: 50 }), 'timeout'), clock.tickAsync(50)]);
    expect(bus.count()).to.equal(0);
    await Promise.all([failure(bus.next('a'), 'closed'), bus.close()]);
  });

  it('reads lazily with for await, until the loop is left or the subscription ends', async () => {
    const bus = newBus();
    const [left, limited, open] = [
      bus.messages('n'),
      bus.messages('n', { limit: 2 }),
      bus.messages('n'),
    ];
    expect(bus.publish('n', 'too early').delivered).to.equal(0);
    const all = Promise.all([left.next(), collect(limited), collect(open)]);
    for (const n of range(3)) bus.publish('n', n);
    await left.return();
    expect(bus.count()).to.equal(1);
    await bus.close();
    expect(await all).to.deep.equal([{ done: false, value: 0 }, [0, 1], [0, 1, 2]]);
  });

  it("bounds a reader's buffer, by failing or by dropping the oldest", async () => {
    const bus = newBus();
    const [failing, dropping] = ['fail', 'dropOldest'].map((overflow) =>
      bus.messages('n', { maxBuffered: 2, overflow, limit: 9 }),
    );
    void [failing.next(), dropping.next()];
    for (const n of range(9)) bus.publish('n', n);
    expect([(await failing.next()).value, (await failing.next()).value]).to.deep.equal([1, 2]);
    await failure(failing.next(), 'overloaded', /maxBuffered \(2\)/);
    expect(await collect(dropping)).to.deep.equal([7, 8]);
  });

  describe('an instance', () => {
    class Ledger {
      entries = [];
      @Subscribe(OrderPlaced)
      placed({ id }) {
        this.entries.push(id);
      }
      @Subscribe('refund', { priority: 1 })
      @Subscribe('loss')
      @Retry()
      lost(amount) {
        if (this.entries.push(-amount) === 2) throw new Error('Once');
      }
    }

    it('is subscribed and unsubscribed as a whole, under its decorators', async () => {
      const bus = newBus();
      const ledger = new (class extends Ledger {})();
      const subscription = bus.subscribeInstance(ledger);
      bus.publish(new OrderPlaced(7));
      await bus.publishAsync('refund', 2);
      expect([ledger.entries, bus.count({ subscriber: ledger })]).to.deep.equal([[7, -2, -2], 3]);
      subscription.dispose();
      expect(bus.count()).to.equal(0);
      expect(() => bus.subscribeInstance({})).to.throw(/@Subscribe/);
    });

    it('is dropped when it is collected, if it is weak', async () => {
      const bus = newBus();
      (() => [true, false].forEach((weak) => bus.subscribeInstance(new Ledger(), { weak })))();
      await until(
        async () => (await globalThis.gc({ execution: 'async' }), bus.count() === 3),
        'collected',
        50,
      );
      expect(bus.publish(new OrderPlaced(1)).delivered).to.equal(1);
    });

    it('is not subscribed at all if one of its methods cannot be', () => {
      class Faulty {
        @Subscribe('n')
        sound() {}
        @Subscribe('n', { durable: 'with no store' })
        unsound() {}
      }
      const bus = newBus();
      expect(() => bus.subscribeInstance(new Faulty())).to.throw(/store/);
      expect(bus.publish('n', 1).delivered).to.equal(0);
    });

    it('may be an object with handle, or a class that the container builds', () => {
      const seen = [];
      @Subscribe('marked')
      class Auditor {
        constructor(readonly name) {}
        handle(data) {
          seen.push(`${this.name} ${data}`);
        }
      }
      const bus = newBus({ container: { resolve: (type) => new type('built') } });
      bus.subscribe('a', new Auditor('given'));
      bus.subscribe('a', Auditor);
      bus.subscribeInstance(Auditor);
      bus.publish('a', 1);
      bus.publish('marked', 2);
      expect(seen).to.deep.equal(['given 1', 'built 1', 'built 2']);
      expect(bus.unsubscribe({ subscriber: Auditor })).to.equal(2);
    });
  });

  it('is narrowed by a channel, which may be any value or the publisher', () => {
    const bus = newBus();
    const room = {};
    const lists = [
      heard(bus, 'say'),
      heard(bus, 'say', { channel: room }),
      heard(bus, pattern('>'), { channel: 0 }),
    ];
    bus.publish('say', 'open');
    bus.publish('say', 'in room', { channel: room });
    bus.publish('say', 'from room', { publisher: room, channel: 0 });
    bus.publish('other', 'zero', { channel: 0, publisher: 0 });
    expect(lists).to.deep.equal([
      ['open', 'in room', 'from room'],
      ['in room', 'from room'],
      ['from room', 'zero'],
    ]);
  });

  it('is counted and cleared by subscriber, topic or channel', () => {
    const bus = newBus();
    const [first, second] = [() => {}, () => {}];
    for (const subscriber of [first, second]) {
      for (const name of ['a', 'b', pattern('*')])
        for (const channel of [undefined, 1]) bus.subscribe(name, subscriber, { channel });
    }
    const filters = [
      {},
      { selector: 'a' },
      { selector: pattern('*') },
      { channel: 1 },
      { subscriber: first, selector: 'b' },
    ];
    expect(filters.map((filter) => bus.count(filter))).to.deep.equal([12, 4, 4, 6, 2]);
    for (const mistake of ['a', topic('a'), OrderPlaced, { channel: undefined }])
      expect(() => bus.unsubscribe(mistake)).to.throw(/A filter must be/);
    expect(
      [{ subscriber: first, channel: 1 }, { selector: 'a' }, {}].map((filter) =>
        bus.unsubscribe(filter),
      ),
    ).to.deep.equal([3, 3, 6]);
  });

  it('takes names from a configurator, before they are in use', () => {
    const bus = newBus();
    class Shipped {}
    class Twin {}
    Message({ type: 'shop.Shipped' })(Twin);
    bus.configure(Configurator.receiver().namespace('shop').message(Shipped));
    const list = heard(bus, 'shop.Shipped');
    bus.subscribe(Shipped, () => {});
    bus.publish(new Shipped());
    bus.publish(new OrderPlaced(1));
    expect(list).to.have.length(1);
    expect(() => bus.subscribe(Twin, () => {})).to.throw(/Two classes/);
    expect(() =>
      bus.configure(Configurator.receiver().message(OrderPlaced, { type: 'other' })),
    ).to.throw(/is in use/);
    expect(() =>
      bus.configure(
        Configurator.receiver()
          .message(Shipped)
          .handle(() => {}),
      ),
    ).to.throw(/no handlers/);
  });

  it('refuses nonsense where it is written', () => {
    const bus = newBus();
    for (const text of ['a.>.b', 'a*', 7])
      expect(() => pattern(text)).to.throw(/A pattern must be/);
    expect(() => topic('a', { travel: 'sideways' })).to.throw(/travel must be/);
    expect(() => bus.subscribe(undefined, () => {})).to.throw(/A selector must be/);
    expect(() => bus.subscribe('a', {})).to.throw(/handle must be a function/);
    expect(() => bus.subscribe('a', () => {}, { limit: 0 })).to.throw(/limit must be/);
    expect(() => bus.subscribe('a', () => {}, { retries: 1 })).to.throw(/needs `durable`/);
    expect(() => bus.subscribe('a', () => {}, { durable: 'x', group: 'y' })).to.throw(
      /does not go with/,
    );
    expect(() => bus.subscribe(Symbol(), () => {}, { durable: 'x' })).to.throw(/without symbols/);
    expect(() => bus.publish({ plain: true })).to.throw(/What is published/);
    expect(bus.count()).to.equal(0);
  });
});
