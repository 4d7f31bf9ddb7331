import { expect } from 'chai';
import { RateLimit, Retry } from '../../index';
import { heard, newBus } from '../support/bus';
import { fakeClock } from '../support/cleanup';
import { failure, range, rejection } from '../support/expectations';
import { pingPair } from '../support/local';

const byValue = ({ data }) => data.value;

/** Makes the calls in turn, and gives `retryAfter` for each that is refused, or else 0. */
async function waitsOf(ping, values) {
  const waits = [];
  for (const value of values) waits.push(await ping(value).catch((error) => error.retryAfter));
  return waits;
}

describe('RateLimit', () => {
  it('lets a burst pass, refuses the rest as not run, and says when to try again', async () => {
    const clock = fakeClock();
    const { ping } = pingPair(() => 0, RateLimit(3, { interval: 1000 }));
    expect(await waitsOf(ping, range(4))).to.deep.equal([0, 0, 0, 334]);
    clock.tick(333);
    const error = await failure(ping(), 'overloaded', /RateLimit\(3\).*Try again in 1 ms/);
    expect(error.mayHaveRun).to.equal(false);
    clock.tick(1);
    expect(await waitsOf(ping, range(2))).to.deep.equal([0, 333]);
    clock.tick(3_600_000);
    expect(await waitsOf(ping, range(4))).to.deep.equal([0, 0, 0, 334]);
  });

  it('counts each key apart, whether it is long or comes from an async function', async () => {
    fakeClock();
    const { ping } = pingPair(() => 0, RateLimit(1, { key: async (request) => byValue(request) }));
    const long = 'x'.repeat(5000);
    const keys = ['a', 7, undefined, `${long}a`, `${long}b`];
    expect(await waitsOf(ping, keys)).to.deep.equal([0, 0, 0, 0, 0]);
    expect(await waitsOf(ping, keys)).to.deep.equal(Array(5).fill(1000));
    expect((await rejection(ping({}))).message).to.match(/key of RateLimit must be a string/);
  });

  it('forgets the key that has been idle longest, past maxKeys', async () => {
    fakeClock();
    const { ping } = pingPair(() => 0, RateLimit(1, { key: byValue, maxKeys: 2 }));
    expect(await waitsOf(ping, [...'abacab'])).to.deep.equal([0, 0, 1000, 0, 1000, 0]);
  });

  it('locks nobody out when the clock is set back', async () => {
    const clock = fakeClock();
    const { ping } = pingPair(() => 0, RateLimit(1));
    await ping();
    clock.setSystemTime(Date.now() - 3_600_000);
    expect(await waitsOf(ping, [1])).to.deep.equal([1000]);
    clock.tick(1000);
    expect(await ping()).to.equal(0);
  });

  it('is waited out by Retry, up to its maxDelay', async () => {
    const clock = fakeClock();
    const start = Date.now();
    const { ping, sender } = pingPair(() => Date.now() - start, RateLimit(1, { interval: 5000 }));
    const patient = sender.use(Retry(1));
    const [times] = await Promise.all([Promise.all([ping(), ping()]), clock.tickAsync(5000)]);
    expect(times).to.deep.equal([0, 5000]);
    patient.dispose();
    sender.use(Retry(1, { maxDelay: 1000 }));
    const [error] = await Promise.all([failure(ping(), 'overloaded'), clock.tickAsync(1000)]);
    expect(error.retryAfter).to.equal(4000);
  });

  it("is waited out by a durable subscription's retries", async () => {
    const clock = fakeClock();
    const bus = newBus();
    bus.use(RateLimit(1, { interval: 60_000 }));
    const list = heard(bus, 'job', { durable: 'd', retries: 1, backoff: { delay: 10 } });
    for (const job of [1, 2]) await bus.enqueue('job', job);
    await clock.tickAsync(60_000);
    expect([list, bus.errors]).to.deep.equal([[1, 2], []]);
  });

  it('refuses nonsense where it is written', () => {
    expect(() => RateLimit(0)).to.throw(/limit of RateLimit/);
    expect(() => RateLimit(1, { interval: 0 })).to.throw(/interval/);
    expect(() => RateLimit(1, { key: 'user' })).to.throw(/key must be a function/);
  });
});
