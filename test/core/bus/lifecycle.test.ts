import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { Subscribe, memoryStore, pattern, topic } from '../../../core/bus';
import { heard, newBus } from '../../support/bus';
import { fakeClock } from '../../support/cleanup';
import { collect, deferred, failure, range, rejection, until } from '../../support/expectations';

const slowly = { handle: async (request, next) => next(await Promise.resolve(request)) };

function stepsOf(bus) {
  const steps = [];
  bus.observe(({ step }) => steps.push(step));
  return steps;
}

describe('a subscription', () => {
  it('leaves nothing behind when an option is refused', async () => {
    const bus = newBus();
    const signal = {};
    expect(() => bus.subscribe('x', () => {}, { signal })).to.throw(
      /signal must be an AbortSignal/,
    );
    expect(() => bus.subscribeBatch('x', () => {}, { size: 1, age: 1, signal })).to.throw(/signal/);
    expect(() => bus.messages('x', { signal })).to.throw(/signal/);
    expect(await rejection(bus.next('x', { signal }))).to.match(/signal/);
    expect(bus.count()).to.equal(0);
  });

  it('registers no durable name when another method of its instance is refused', async () => {
    class Ledger {
      @Subscribe('x', { durable: 'ledger' }) first() {}
      @Subscribe('y', { durable: 'ledger' }) second() {}
    }
    const bus = newBus();
    expect(() => bus.subscribeInstance(new Ledger())).to.throw(/another selector/);
    const { id } = await bus.enqueue('x');
    expect((await bus.archive.find(id))?.deliveries ?? []).to.deep.equal([]);
    expect(bus.count()).to.equal(0);
  });

  it('hands over the last messages of a limit, however slow the interceptors', async () => {
    class Tick {}
    const bus = newBus();
    bus.use(slowly);
    const sizes = [];
    const read = collect(bus.messages(Tick, { limit: 3 }));
    bus.subscribeBatch(Tick, (ticks) => sizes.push(ticks.length), {
      size: 10,
      age: 60_000,
      limit: 3,
    });
    for (const _ of range(4)) bus.publish(new Tick());
    expect(await read).to.have.length(3);
    await until(() => sizes.length > 0);
    expect(sizes).to.deep.equal([3]);
  });

  it('takes one message from a group through `next`, and leaves the rest to the group', async () => {
    const bus = newBus();
    bus.use(slowly);
    const first = bus.next('x', { group: 'g' });
    const rest = heard(bus, 'x', { group: 'g' });
    for (const n of range(4)) bus.publish('x', n);
    await bus.close();
    expect([await first, rest]).to.deep.equal([0, [1, 2, 3]]);
  });

  it('gives a `next` that is alone in its group the message after one that was turned away', async () => {
    const bus = newBus();
    bus.use({
      handle: async (request, next) => (request.data ? next(request) : { data: undefined }),
    });
    const first = bus.next('x', { group: 'g' });
    for (const n of range(2)) bus.publish('x', n);
    expect(await first).to.equal(1);
  });

  it('ends a loop on abort, though an interceptor holds a message', async () => {
    const bus = newBus();
    bus.use({ handle: () => new Promise(() => {}) });
    const controller = new AbortController();
    const read = collect(bus.messages('x', { signal: controller.signal }));
    bus.publish('x');
    controller.abort();
    expect(await read).to.deep.equal([]);
  });

  it("fails to its own bus's onError, however the message was published", async () => {
    const bus = newBus();
    const errors = [];
    bus
      .child({ onError: (error) => errors.push(error) })
      .subscribe('x', (data) => Promise.reject(data));
    bus.publish('x', 'published');
    await bus.enqueue('x', 'enqueued');
    await bus.close();
    expect([errors, bus.errors]).to.deep.equal([['published', 'enqueued'], []]);
  });

  it('ends a `next` that is unsubscribed', async () => {
    const bus = newBus();
    const waiting = bus.next('x');
    bus.unsubscribe({ selector: 'x' });
    await failure(waiting, 'cancelled', /unsubscribed/);
  });

  it('gives up one selector of a list, and ends with the last', () => {
    const bus = newBus();
    const got = [];
    const subscription = bus.subscribe(['a', pattern('b.*')], (data) => got.push(data));
    expect([subscription.remove('b.1'), subscription.remove('a')]).to.deep.equal([false, true]);
    for (const name of ['a', 'b.1']) bus.publish(name, name);
    expect(got).to.deep.equal(['b.1']);
    subscription.remove(pattern('b.*'));
    expect(bus.count()).to.equal(0);
    expect(() => bus.subscribe(['a', 'b'], () => {}, { durable: 'd' }).remove('a')).to.throw(
      /durable/,
    );
  });

  it('comes once for a selector that an override repeats, with the options of the override', () => {
    const got = [];
    class Base {
      @Subscribe(['a', pattern('b.*'), 'c']) on(_data) {}
    }
    class Derived extends Base {
      @Subscribe([topic('a'), pattern('b.*')], { limit: 2 }) override on(data) {
        got.push(data);
      }
    }
    const bus = newBus();
    bus.subscribeInstance(new Derived());
    for (const name of ['a', 'b.1', 'c', 'a']) bus.publish(name, name);
    expect(got).to.deep.equal(['a', 'b.1', 'c']);
  });
});

describe('what an interceptor changes', () => {
  const tenant = { handle: (request, next) => next(request.with({ headers: { tenant: 'a' } })) };
  const headers = { locale: 'pt' };

  it('reaches ordinary, durable and batch subscribers, and no subscriber of another bus', async () => {
    const bus = newBus();
    bus.use(tenant);
    const seen = {};
    bus.subscribe('x', (_, envelope) => (seen['ordinary'] = envelope.headers));
    bus.subscribe('x', (_, envelope) => (seen['durable'] = envelope.headers), { durable: 'd' });
    bus.subscribeBatch('x', (_, [envelope]) => (seen['batch'] = envelope.headers), {
      size: 1,
      age: 0,
    });
    bus.child().subscribe('x', (_, envelope) => (seen['child'] = envelope.headers));
    await bus.enqueue('x', 1, { headers });
    await bus.close();
    const both = { ...headers, tenant: 'a' };
    expect(seen).to.deep.equal({ ordinary: both, durable: both, batch: both, child: headers });
  });

  it("is the envelope's data too, under the same id", async () => {
    const bus = newBus();
    const ids = [];
    bus.use({ handle: (request, next) => (ids.push(request.id), next(request.with({ data: 2 }))) });
    bus.subscribe('x', (data, envelope) => [data, envelope.data, envelope.id]);
    expect(await bus.publishAsync('x', 1)).to.deep.equal([[2, 2, ids[0]]]);
  });
});

describe('what an interceptor changes in a batch', () => {
  it('is in the envelopes too', async () => {
    const bus = newBus();
    const seen = deferred();
    bus.use({ handle: (request, next) => next(request.with({ data: ['redacted'] })) });
    bus.subscribeBatch('x', (_, [envelope]) => seen.resolve(envelope.data), { size: 1, age: 0 });
    bus.publish('x', 'secret');
    expect(await seen.promise).to.equal('redacted');
  });
});

describe('a bus that has not started', () => {
  it('keeps no process alive for a delayed message that only the store needs', async () => {
    const timers = () =>
      process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
    const bus = newBus({ autoStart: false });
    await bus.subscribe('x', () => {}, { durable: 'd' }).ready;
    const before = timers();
    await bus.enqueue('x', 0, { delay: 3_600_000 });
    expect(timers()).to.equal(before);
  });

  it('keeps messages for the durable and ordinary subscribers that come later', async () => {
    const bus = newBus({ autoStart: false });
    await bus.enqueue('x', 1);
    const durable = heard(bus, 'x', { durable: 'd' });
    await bus.enqueue('x', 2);
    const ordinary = heard(bus, 'x');
    bus.start();
    await bus.close();
    expect({ durable, ordinary }).to.deep.equal({ durable: [1, 2], ordinary: [1, 2] });
  });

  it('lets the memory store drop them once they have left the queue', async () => {
    const store = memoryStore();
    const bus = newBus({ autoStart: false, store });
    const { id } = await bus.enqueue('x');
    expect(await store.find(id)).to.include({ isFinished: false });
    bus.stop();
    expect(await store.find(id)).to.equal(undefined);
  });

  it('can enqueue past maxQueued for the consumers of another bus', async () => {
    const store = memoryStore();
    const got = [];
    await newBus({ store }).subscribe('x', (data) => got.push(data), { durable: 'd' }).ready;
    const producer = newBus({ store, autoStart: false, maxQueued: 2 });
    let last;
    for (const n of range(5)) last = await producer.enqueue('x', n);
    await until(async () => !(await producer.archive.find(last.id)));
    expect(got).to.deep.equal(range(5));
  });
});

describe('an observer', () => {
  it('hears of each publish that fails after the guards', async () => {
    const bus = newBus({ store: memoryStore({ maxMessages: 1, retention: 1000 }) });
    await bus.enqueue('filler');
    const attempts = [
      () => bus.enqueue('full'),
      () => bus.enqueue('unencodable', () => {}),
      () => bus.publishAsync('unheard', 0, { required: true }),
      () => bus.publishAsync(topic('unanswered', { single: true })),
    ];
    for (const attempt of attempts) {
      const events = [];
      const observing = bus.observe((event) => event.step !== 'dispatched' && events.push(event));
      const error = await rejection(attempt());
      observing.dispose();
      expect(events.map(({ step }) => step)).to.deep.equal(['published', 'failed']);
      expect(events[1].error).to.equal(error);
    }
  });

  it('hears of each message of a batch that fails', async () => {
    const bus = newBus();
    const steps = stepsOf(bus);
    bus.subscribeBatch('x', () => Promise.reject(new Error('no')), { size: 2, age: 1000 });
    for (const n of range(2)) bus.publish('x', n);
    await until(() => bus.errors.length > 0);
    expect(steps.filter((step) => step === 'failed')).to.have.length(2);
  });
});

describe("a topic's travel", () => {
  it('holds for a repeating message, even where the topic is known only by its name', async () => {
    const clock = fakeClock();
    const bus = newBus();
    const [own, child] = [heard(bus, 'own'), heard(bus.child(), 'own')];
    await bus.enqueue(topic('own', { travel: 'none' }), undefined, { repeat: 1000 });
    await until(() => own.length === 1);
    await clock.tickAsync(1000);
    await until(() => own.length === 2);
    expect(child).to.deep.equal([]);
  });

  it('starts from the child that enqueued a repeating message', async () => {
    const clock = fakeClock();
    const bus = newBus();
    const child = bus.child();
    const [above, own] = [heard(bus, 'own'), heard(child, 'own')];
    await child.enqueue(topic('own', { travel: 'none' }), undefined, { repeat: 1000 });
    for (const turn of range(5)) {
      await until(() => own.length === turn + 1);
      await clock.tickAsync(1000);
    }
    expect(above).to.deep.equal([]);
  });
});

describe('closing a bus', () => {
  it('delivers what its subscribers and children pass on meanwhile', async () => {
    const bus = newBus();
    const child = bus.child();
    const up = topic('up', { travel: 'up' });
    const later = (action) => () => nextTurn().then(action);
    const mails = heard(bus, 'mail', { durable: 'mail' });
    bus.subscribe(
      'first',
      later(() => bus.enqueue('second')),
    );
    bus.subscribe(
      'second',
      later(() => bus.publish('third')),
    );
    child.subscribe(
      'third',
      later(() => child.enqueue(up)),
    );
    bus.subscribe(
      up,
      later(() => bus.enqueue('mail', 'sent')),
    );
    bus.publish('first');
    await bus.close();
    expect([mails, bus.errors]).to.deep.equal([['sent'], []]);
  });

  it('closes a child that is made meanwhile', async () => {
    const bus = newBus();
    let late;
    bus.child().observe(({ step }) => step === 'state' && (late ??= bus.child()));
    await bus.close();
    expect(late.state).to.equal('closed');
  });

  it('is hurried by a second, shorter close, in its children too', async () => {
    fakeClock();
    const bus = newBus();
    const child = bus.child();
    const started = deferred();
    child.subscribe('x', (_data, _envelope, { signal }) => {
      started.resolve(signal);
      return new Promise(() => {});
    });
    bus.publish('x');
    const patient = bus.close({ timeout: Infinity });
    await bus.close({ timeout: 0 });
    await patient;
    expect([bus.state, child.state]).to.deep.equal(['closed', 'closed']);
    expect(await started.promise).to.include({ aborted: true });
  });
});
