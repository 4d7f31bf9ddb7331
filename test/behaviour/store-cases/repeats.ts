import { expect } from 'chai';
import { heard } from '../../support/bus';
import { fakeClock } from '../../support/cleanup';
import { deferred, range, until } from '../../support/expectations';
import { settle } from '../../support/memory-link';

const HOUR = 3_600_000;
const EACH_SECOND = { repeat: 1000, key: 'clock' };

/** Repeating messages through restarts, changes, absences and jumps of the clock. */
export function repeatCases({ open, busOn, register }) {
  let clock;
  beforeEach(() => (clock = fakeClock()));

  /** Lets the clock run, and the store catch up after each second. */
  async function pass(seconds) {
    for (const ms of [0, ...Array(seconds).fill(1000)]) {
      await clock.tickAsync(ms);
      for (const _ of range(10)) await settle();
    }
  }

  it('goes on across a restart, without making up for lost time, until it is dropped', async () => {
    const [start, first] = [Date.now(), await busOn()];
    const early = heard(first, 'tick', { durable: 'd' });
    await first.enqueue('tick', 1, EACH_SECOND);
    await until(() => early.length === 1);
    await first.close();
    clock.tick(5500);
    const [second, times] = [await busOn(), []];
    second.subscribe('tick', (_, { time }) => times.push(time - start), { durable: 'd' });
    expect((await second.enqueue('tick', 1, EACH_SECOND)).isDuplicate).to.equal(true);
    await pass(1);
    expect(await second.archive.drop('clock')).to.equal(true);
    await pass(3);
    expect([times, second.errors]).to.deep.equal([[5000, 6000], []]);
  });

  it('runs again, under new ids, when it is dropped and made again', async () => {
    const [bus, seen] = [await busOn({ keepFinished: HOUR }), new Map()];
    bus.subscribe('tick', (data, { id }) => seen.set(id, data), { durable: 'd' });
    await bus.enqueue('tick', 'old', EACH_SECOND);
    await pass(2);
    await bus.archive.drop('clock');
    await bus.enqueue('tick', 'new', EACH_SECOND);
    await pass(2);
    expect([...seen.values()]).to.deep.equal(['old', 'old', 'old', 'new', 'new', 'new']);
  });

  it('reports a key that is taken by another interval, topic or kind of message', async () => {
    const bus = await busOn({}, { autoStart: false });
    await bus.enqueue('tick', 1, EACH_SECOND);
    await bus.enqueue('once', 1, { key: 'plain' });
    await bus.enqueue('tick', 1, { ...EACH_SECOND, repeat: 5 });
    await bus.enqueue('tock', 1, EACH_SECOND);
    await bus.enqueue('once', 1, { repeat: 5, key: 'plain' });
    expect(bus.errors.map(({ message }) => /taken by (.*)\. Call/.exec(message)[1])).to.deep.equal([
      '"tick" every 1000 ms',
      '"tick" every 1000 ms',
      'a message that does not repeat',
    ]);
  });

  for (const isKnown of [true, false]) {
    it(`gives one turn to a name that was ${isKnown ? 'away' : 'not there yet'}, and all to the others`, async () => {
      if (isKnown) await register('tick', 'late');
      const web = await busOn();
      const present = isKnown && heard(web, 'tick', { durable: 'present' });
      await web.enqueue('tick', 'turn', EACH_SECOND);
      await web.enqueue('tick', 'similar key', { repeat: HOUR, key: 'clock#1' });
      await pass(5);
      const late = heard(await busOn(), 'tick', { durable: 'late' });
      await pass(0);
      expect(late).to.have.members(['turn', 'similar key']);
      if (present) expect(present).to.have.length(7);
    });
  }

  it('takes its waiting turns along when it is dropped', async () => {
    await register('tick', 'late');
    const web = await busOn();
    await web.enqueue('tick', 1, EACH_SECOND);
    await pass(2);
    await web.archive.drop('clock');
    const late = heard(await busOn(), 'tick', { durable: 'late' });
    await pass(1);
    expect(late).to.deep.equal([]);
  });

  it('piles no turns up for a slow ordinary subscriber, and retries none after a drop', async () => {
    const [bus, other, gate] = [await busOn(), await busOn(), deferred()];
    const runs = { slow: 0, failing: 0 };
    bus.subscribe('tick', () => (runs.slow++, gate.promise));
    const backoff = { delay: 10_000, jitter: 0 };
    bus.subscribe('tick', () => Promise.reject(runs.failing++), { durable: 'd', backoff });
    await bus.enqueue('tick', 1, EACH_SECOND);
    await pass(4);
    await other.archive.drop('clock');
    gate.resolve();
    await pass(12);
    expect(runs).to.deep.equal({ slow: 1, failing: 5 });
  });

  it('goes on once a full store has room again', async () => {
    const bus = await busOn({ maxMessages: 2 });
    const list = heard(bus, 'tick', { durable: 'd' });
    const filler = await bus.enqueue('filler');
    await bus.enqueue('tick', 1, EACH_SECOND);
    await pass(0);
    expect(bus.errors[0].message).to.include('1 repeating');
    await bus.archive.drop(filler.id);
    await pass(1);
    expect(list).to.deep.equal([1]);
  });

  it('is not taken by a process that only reads', async () => {
    const service = await busOn({}, { autoStart: false });
    await service.enqueue('tick', 1, EACH_SECOND);
    await service.close();
    const script = await busOn();
    await script.archive.find('clock');
    await pass(0);
    expect(await (await open()).find(`clock#${Date.now()}`)).to.equal(undefined);
    heard(script, 'other');
    await until(() => script.archive.find(`clock#${Date.now()}`));
  });

  it('has one turn after a jump of the clock ahead, and goes on after a jump back', async () => {
    const bus = await busOn();
    const list = heard(bus, 'tick', { durable: 'd' });
    await bus.enqueue('tick', 1, EACH_SECOND);
    await pass(1);
    clock.setSystemTime(Date.now() + HOUR);
    await pass(1);
    // A poll may see the jump before the timer fires.
    expect(list.splice(0).length).to.be.within(3, 4);
    clock.setSystemTime(Date.now() - 5 * HOUR);
    await pass(5);
    expect(list).to.have.length(3);
  });

  it('goes on in a process that starts after the clock was set back, but keeps a first turn that is far off', async () => {
    const first = await busOn();
    await first.enqueue('tick', 'near', EACH_SECOND);
    await first.enqueue('tick', 'far', { repeat: 1000, delay: HOUR });
    await pass(0);
    await first.close();
    clock.setSystemTime(Date.now() - HOUR);
    const list = heard(await busOn(), 'tick');
    await pass(3);
    expect(list).to.deep.equal(['near', 'near']);
  });

  it("waits a first turn's delay at most after each jump back, and keeps a first turn's `at`", async () => {
    const bus = await busOn();
    const list = heard(bus, 'tick');
    await bus.enqueue('tick', 'delay', { repeat: 1000, delay: 6000 });
    await bus.enqueue('tick', 'at', { repeat: 1000, at: Date.now() + 2000 });
    for (const _ of range(2)) {
      await pass(0);
      clock.setSystemTime(Date.now() - HOUR);
      await pass(4);
      expect(list).to.deep.equal([]);
    }
    await pass(9);
    expect([...new Set(list)]).to.deep.equal(['delay']);
  });

  it('delivers what has fallen due while the machine slept, though no timer has fired', async () => {
    const bus = await busOn();
    const lists = [heard(bus, 'n', { durable: 'd' }), heard(bus, 'n')];
    await bus.enqueue('n', 1, { delay: HOUR });
    await pass(0);
    clock.setSystemTime(Date.now() + 2 * HOUR);
    await until(() => lists.flat().length === 2);
  });
}
