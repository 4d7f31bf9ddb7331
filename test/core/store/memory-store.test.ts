import { expect } from 'chai';
import fc from 'fast-check';
import { memoryStore } from '../../../core/bus';
import { Heap } from '../../../core/util/heap';
import { behavesLikeEveryStore } from '../../behaviour/store';
import { heard, newBus } from '../../support/bus';
import { deferred, range, until } from '../../support/expectations';
import { settle } from '../../support/memory-link';

describe('the memory store', () => {
  // Its storage is the store itself, which has the options that a case gives first.
  behavesLikeEveryStore({ schedule: true }, () => {
    let store;
    return (options) => (store ??= memoryStore(options));
  });

  it('keeps nothing for a later subscriber by default', async () => {
    const bus = newBus();
    const { id } = await bus.enqueue('n');
    await until(async () => !(await bus.archive.find(id)));
  });

  it('delivers all that is due before its bus closes, and waits for running subscribers', async () => {
    const [bus, list] = [newBus(), []];
    const slowly = (n) => settle().then(() => list.push(n));
    bus.subscribe('n', slowly, { durable: 'd' });
    bus.subscribeBatch('n', (batch) => list.push(...batch), {
      durable: 'b',
      size: 7,
      age: Infinity,
    });
    bus.subscribe('now', (n) => settle().then(() => slowly(n)));
    for (const n of range(20)) void bus.enqueue('n', n);
    bus.publish('now', 20);
    await bus.close();
    expect(list).to.have.length(41);
  });

  it('gives back what it has claimed ahead when its handler turns slow', async () => {
    const [store, gate] = [memoryStore(), deferred()];
    const [first, second] = [newBus({ store, autoStart: false }), newBus({ store })];
    const stuck = deferred();
    first.subscribe('n', (n) => n === 20 && (stuck.resolve(), gate.promise), { durable: 'd' });
    for (const n of range(40)) await first.enqueue('n', n);
    first.start();
    await stuck.promise;
    const list = heard(second, 'n', { durable: 'd' });
    await until(() => list.length === 19);
    gate.resolve();
  });

  it('counts enqueues that are under way towards maxQueued', async () => {
    const bus = newBus({ maxQueued: 3, autoStart: false });
    const outcomes = await Promise.allSettled(range(10).map((n) => bus.enqueue('n', n)));
    expect(outcomes.filter(({ status }) => status === 'fulfilled')).to.have.length(3);
  });

  it('has a heap that stays in order whatever leaves it', () => {
    const property = fc.property(
      fc.array(fc.tuple(fc.integer(), fc.boolean()), { size: 'medium' }),
      (entries) => {
        const heap = new Heap((first, second) => first[0] < second[0]);
        for (const entry of entries) heap.push(entry);
        for (const entry of entries) if (entry[1]) heap.remove(entry);
        const kept = entries.filter((entry) => !entry[1]).map(([n]) => n);
        expect([...kept.map(() => heap.shift()[0]), heap.first]).to.deep.equal([
          ...kept.sort((x, y) => x - y),
          undefined,
        ]);
      },
    );
    fc.assert(property, { seed: 5 });
  });
});
