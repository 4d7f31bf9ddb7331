import { expect } from 'chai';
import { heard } from '../../support/bus';
import { fakeClock } from '../../support/cleanup';
import { failure, range, until } from '../../support/expectations';

/** What the store no longer holds reaches nobody, and what it holds in vain makes room. */
export function removalCases({ can, busOn, gone, register }) {
  for (const isCollected of [false, true]) {
    const kind = isCollected ? 'a name has collected' : 'nobody has received';
    it(`keeps a message that ${kind} from ordinary subscribers, if another bus drops it`, async () => {
      if (isCollected) await register('n', 'away');
      const [bus, other] = [await busOn({}, { autoStart: false }), await busOn()];
      const list = heard(bus, 'n');
      const ids = [];
      for (const n of range(3)) ids.push((await bus.enqueue('n', n)).id);
      expect([await other.archive.drop(ids[0]), await other.archive.drop(ids[1])]).to.deep.equal([
        true,
        true,
      ]);
      expect(await bus.archive.find(ids[0])).to.equal(undefined);
      bus.start();
      await bus.close();
      expect(list).to.deep.equal([2]);
    });
  }

  it('still gives ordinary subscribers a message that a name has finished, or lost by itself', async () => {
    await register('n', 'away');
    const [bus, worker] = [await busOn({}, { autoStart: false }), await busOn()];
    const list = heard(bus, 'n');
    await worker.subscribe('n', () => {}, { durable: 'd' }).ready;
    const { id } = await bus.enqueue('n', 1);
    await worker.archive.drop(id, 'away');
    await gone(worker, id);
    bus.start();
    await bus.close();
    expect(list).to.deep.equal([1]);
  });

  it('still gives ordinary subscribers a message that its only name has lost by itself', async () => {
    await register('n', 'away');
    const [bus, other] = [await busOn({}, { autoStart: false }), await busOn()];
    const list = heard(bus, 'n');
    await other.archive.drop((await bus.enqueue('n', 1)).id, 'away');
    await bus.enqueue('n', 2);
    await other.archive.removeDurable('away');
    await bus.enqueue('other');
    bus.start();
    await bus.close();
    expect(list).to.deep.equal([1, 2]);
  });

  it('skips a message that is dropped after it was prefetched', async () => {
    const [bus, other, list, ids] = [await busOn({}, { autoStart: false }), await busOn(), [], []];
    const handler = (n) => list.push(n) && n === 20 && other.archive.drop(ids[21]);
    bus.subscribe('n', handler, { durable: 'd' });
    for (const n of range(30)) ids.push((await bus.enqueue('n', n)).id);
    bus.start();
    await until(() => list.includes(29));
    expect([list, bus.errors]).to.deep.equal([range(30).filter((n) => n !== 21), []]);
  });

  it('leaves a message out of its batch if it is dropped while the batch fills', async () => {
    const [bus, other, lists] = [await busOn(), await busOn(), []];
    bus.subscribeBatch('n', (list) => lists.push(list), { durable: 'd', size: 3, age: 60_000 });
    const { id } = await bus.enqueue('n', 0);
    await bus.enqueue('n', 1);
    await until(async () => (await other.archive.find(id)).state === 'delivering');
    await other.archive.drop(id);
    for (const n of [2, 3]) await bus.enqueue('n', n);
    await until(() => lists.length > 0);
    await bus.close();
    expect(lists.flat()).to.include(1).and.not.include(0);
  });

  it('skips a message that is dropped while an interceptor holds it back', async () => {
    const [bus, other, signals] = [await busOn(), await busOn(), []];
    bus.use({
      async handle(request, next) {
        if (signals.push(request.signal) === 1) await other.archive.drop(request.id);
        return next(request);
      },
    });
    const list = heard(bus, 'n', { durable: 'd' });
    for (const n of range(2)) await bus.enqueue('n', n);
    await until(() => list.length > 0);
    expect([list, bus.errors]).to.deep.equal([[1], []]);
    expect(signals[0].reason.message).to.include('no longer held');
  });

  for (const [change, reshape] of Object.entries({
    'passes on': (list) => list,
    reshapes: (list) => [list],
  })) {
    it(`leaves out a message that is dropped while an interceptor ${change} its batch`, async () => {
      const [bus, other, got] = [await busOn({}, { autoStart: false }), await busOn(), []];
      bus.use({
        handle: async (request, next) => (
          await other.archive.drop('1'),
          next(request.with({ data: reshape(request.data) }))
        ),
      });
      const options = { durable: 'd', size: 3, age: 50, retries: 0, backoff: { delay: 0 } };
      bus.subscribeBatch('n', (list) => got.push(...list.flat()), options);
      for (const n of range(3)) await bus.enqueue('n', n, { key: `${n}` });
      bus.start();
      await until(() => got.length >= 2);
      expect([got.sort(), bus.errors]).to.deep.equal([[0, 2], []]);
    });
  }

  it('makes no dead letter of a message that is dropped during its last attempt', async () => {
    const bus = await busOn();
    const handler = (n, { id }) => n === 0 && bus.archive.drop(id).then(() => Promise.reject('No'));
    bus.subscribe('n', handler, { durable: 'd', retries: 0 });
    const { id } = await bus.enqueue('n', 0);
    await gone(bus, (await bus.enqueue('n', 1)).id);
    await bus.close();
    expect([await bus.archive.find(id), bus.errors]).to.deep.equal([undefined, []]);
  });

  it('lets a handler finish that drops its own message', async () => {
    const [bus, aborted] = [await busOn(), []];
    const handler = async (_, { id }, { signal }) => {
      await bus.archive.drop(id);
      aborted.push(signal.aborted);
    };
    bus.subscribe('n', handler, { durable: 'd' });
    await bus.enqueue('n');
    await until(() => aborted.length === 1);
    await bus.close();
    expect([aborted, bus.errors]).to.deep.equal([[false], []]);
  });

  it('makes room by the expired messages of a name that is away', async () => {
    await register('n', 'forgotten', { maxMessages: 5 });
    const bus = await busOn({ maxMessages: 5 });
    for (const n of range(20)) await bus.enqueue('n', n, { expiry: 0 });
    expect((await bus.enqueue('n', 'last')).isDuplicate).to.equal(false);
  });

  it('names who holds it when it is full, and has room once that name is removed', async () => {
    await register('n', 'old.name', { maxMessages: 3 });
    const bus = await busOn({ maxMessages: 3 });
    for (const n of range(3)) await bus.enqueue('n', n);
    const error = await failure(
      bus.enqueue('n'),
      'overloaded',
      /3 waiting for "old.name".*removeDurable/,
    );
    expect(error.mayHaveRun).to.equal(false);
    await bus.archive.removeDurable('old.name');
    await bus.enqueue('n');
  });

  if (!can.schedule) return;

  it('delivers only the new message when another bus drops a key and takes it again', async () => {
    const clock = fakeClock();
    const [bus, other] = [await busOn(), await busOn()];
    const lists = [heard(bus, 'n'), heard(other, 'n')];
    await bus.enqueue('n', 'first', { key: 'k', delay: 1000 });
    await other.archive.drop('k');
    expect((await bus.enqueue('n', 'second', { key: 'k', delay: 1000 })).isDuplicate).to.equal(
      false,
    );
    await other.archive.drop('k');
    await other.enqueue('n', 'third', { key: 'k', delay: 1000 });
    await clock.tickAsync(1000);
    await Promise.all([bus.close(), other.close()]);
    expect(lists).to.deep.equal([[], ['third']]);
  });

  it('delivers a delayed message that it keeps for nobody', async () => {
    const [clock, bus] = [fakeClock(), await busOn({ retention: 0 })];
    const list = heard(bus, 'n');
    const { id } = await bus.enqueue('n', 1, { delay: 1000 });
    expect((await bus.archive.find(id)).state).to.equal('waiting');
    await clock.tickAsync(1000);
    await until(() => list.length === 1);
  });
}
