// Runs random programs against real buses and against the reference, which must agree.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import fc from 'fast-check';
import Database from 'libsql';
import { MessageBus, memoryStore, pattern, topic } from '../../../../core/bus';
import { sqliteStore } from '../../../../stores/sqlite';
import { collect, failure, range } from '../../../support/expectations';
import { BUSES, ReferenceBus, TRAVEL } from './reference';

const NAMES = Object.keys(TRAVEL);
const SELECTORS = {
  ...Object.fromEntries(NAMES.map((name) => [name, topic(name, { travel: TRAVEL[name] })])),
  'a.*': pattern('a.*'),
};
const DURABLE_NAMES = { audit: ['a.*'], mail: ['a.down', 'b.none'] };

const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const step = (weight, kind, fields = {}) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), bus: fc.nat(BUSES - 1), ...fields }),
});
const anyName = fc.constantFrom(...NAMES);
const anySelector = fc.constantFrom(...Object.keys(SELECTORS));
const limit = optional(fc.integer({ min: 1, max: 3 }));
const listening = {
  selectors: fc.uniqueArray(anySelector, { minLength: 1, maxLength: 3 }),
  options: fc.record({ priority: fc.nat(1), limit, group: optional(fc.constantFrom('g', 'h')) }),
};
const anyStep = fc.oneof(
  step(12, 'subscribe', listening),
  step(4, 'read', listening),
  step(5, 'subscribeDurable', { durable: fc.constantFrom(...Object.keys(DURABLE_NAMES)), limit }),
  step(10, 'publish', { name: anyName }),
  step(5, 'publishAsync', { name: anyName }),
  step(14, 'enqueue', { name: anyName }),
  step(3, 'dispose', { index: fc.nat() }),
  step(3, 'remove', { index: fc.nat(), selector: anySelector }),
  step(2, 'pause'),
  step(4, 'resume'),
  step(1, 'close'),
);

/** One program's real buses, kept in step with the reference. Each method is a kind of step. */
class Run {
  readonly model;
  readonly buses = [];
  readonly subscribers = [];
  readonly errors = [];
  sent = 0;

  constructor(store, intercepted) {
    this.model = new ReferenceBus(intercepted);
    for (const [index, isIntercepted] of intercepted.entries()) {
      const onError = (error) => this.errors.push(error);
      const bus = this.buses.at(-1)?.child() ?? new MessageBus({ store, onError });
      const headers = { via: `bus ${index}` };
      const handle = async (request, next) =>
        next(await Promise.resolve(request.with({ headers })));
      if (isIntercepted) bus.use({ handle });
      this.buses.push(bus);
    }
  }

  async take(step) {
    const bus = this.buses[step.bus];
    expect(bus.state).to.equal(this.model.buses[step.bus].state);
    if (bus.state === 'closed') await failure(bus.publishAsync('a.down'), 'closed');
    else await this[step.kind](step, bus);
  }

  subscribe({ bus: index, selectors, options }, bus) {
    const received = [];
    const listener = (data, { headers }) => received.push({ data, via: headers.via });
    const subscription = bus.subscribe(
      selectors.map((one) => SELECTORS[one]),
      listener,
      options,
    );
    this.subscribers.push({ received, subscription });
    this.model.subscribe(index, selectors, options);
  }

  read({ bus: index, selectors, options }, bus) {
    const reading = collect(
      bus.messages(
        selectors.map((one) => SELECTORS[one]),
        options,
      ),
    );
    this.subscribers.push({ reading });
    this.model.subscribe(index, selectors, options);
  }

  async subscribeDurable({ bus: index, durable, limit }, bus) {
    // Which of two consumers of one name gets a message is up to the store.
    if (this.model.subscribers.some((one) => one.isActive && one.durable === durable)) return;
    this.subscribe(
      { bus: index, selectors: DURABLE_NAMES[durable], options: { durable, limit } },
      bus,
    );
    await this.settle();
  }

  publish({ bus: index, name }, bus) {
    const data = ++this.sent;
    const { delivered } = bus.publish(SELECTORS[name], data);
    expect(delivered).to.equal(this.model.publish(index, { topic: name, data }));
  }

  async publishAsync({ bus: index, name }, bus) {
    const data = ++this.sent;
    const results = await bus.publishAsync(SELECTORS[name], data);
    expect(results).to.have.length(this.model.publish(index, { topic: name, data }));
  }

  async enqueue({ bus: index, name }, bus) {
    const data = ++this.sent;
    await bus.enqueue(SELECTORS[name], data);
    this.model.enqueue(index, { topic: name, data });
    await this.settle();
  }

  dispose({ index }) {
    const place = index % this.subscribers.length;
    if (!this.subscribers[place]?.subscription) return;
    this.subscribers[place].subscription.dispose();
    this.model.subscribers[place].isActive = false;
  }

  remove({ index, selector }) {
    const place = index % this.subscribers.length;
    const expected = this.model.subscribers[place];
    if (!this.subscribers[place]?.subscription || expected.durable) return;
    const had = this.subscribers[place].subscription.remove(SELECTORS[selector]);
    expect(had).to.equal(expected.isActive && expected.selectors.includes(selector));
    this.model.remove(expected, selector);
  }

  pause({ bus: index }, bus) {
    bus.pause();
    this.model.pause(index);
  }

  async resume({ bus: index }, bus) {
    bus.resume();
    this.model.resume(index);
    await this.settle();
  }

  async close({ bus: index }, bus) {
    await bus.close();
    this.model.close(index);
  }

  /** Waits until nothing has been delivered for more turns than a claim and its commit take. */
  async settle() {
    const progress = () =>
      this.subscribers.reduce((sum, one) => sum + (one.received?.length ?? 0), 0);
    for (let before = -1; before !== progress();) {
      before = progress();
      for (let turn = 0; turn < 12; turn++) await nextTurn();
    }
  }

  async compare() {
    const active = (bus) => this.model.subscribers.filter((one) => one.isActive && one.bus === bus);
    expect(this.buses.map((bus) => bus.count())).to.deep.equal(
      range(BUSES).map((bus) => active(bus).length),
    );
    await this.buses[0].close();
    for (const [place, { received, reading }] of this.subscribers.entries()) {
      const expected = this.model.subscribers[place].received;
      if (reading) expect(await reading).to.deep.equal(expected.map(({ data }) => data));
      else expect(received).to.deep.equal(expected);
    }
    expect(this.errors).to.deep.equal([]);
  }
}

const STORES = {
  memory: { numRuns: 150, open: () => memoryStore({ retention: 60_000 }) },
  SQLite: { numRuns: 60, open: () => sqliteStore(new Database(':memory:')) },
};

describe('a family of buses', () => {
  for (const [name, { numRuns, open }] of Object.entries(STORES)) {
    it(`does what the reference does, on the ${name} store`, async () => {
      let deliveries = 0;
      const property = fc.asyncProperty(
        fc.array(fc.boolean(), { minLength: BUSES, maxLength: BUSES }),
        fc.array(anyStep, { maxLength: 50, size: 'max' }),
        async (intercepted, steps) => {
          const run = new Run(open(), intercepted);
          try {
            for (const step of steps) await run.take(step);
            await run.compare();
          } finally {
            await run.buses[0].close({ timeout: 0 });
          }
          deliveries += run.model.picks;
        },
      );
      await fc.assert(property, { seed: 12, numRuns });
      expect(deliveries).to.be.above(3 * numRuns);
    });
  }
});
