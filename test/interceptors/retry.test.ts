import { expect } from 'chai';
import { CircuitBreaker, Log, MessagingError, Retry, Timeout } from '../../index';
import { fakeClock } from '../support/cleanup';
import { deferred, failure, rejection } from '../support/expectations';
import { never, pingPair } from '../support/local';

/** A handler that fails each time, and counts its runs. */
function broken(error = new Error('The database is down')) {
  const handle = () => {
    handle.runs++;
    throw error;
  };
  return Object.assign(handle, { runs: 0, error });
}

const onlyIfNotRun = () => Retry(3, (error) => error.mayHaveRun === false);

describe('an async predicate', () => {
  it('is awaited by Retry', async () => {
    const handle = broken();
    const { ping } = pingPair(
      handle,
      Retry(5, async () => handle.runs < 2),
    );
    expect([await rejection(ping()), handle.runs]).to.deep.equal([handle.error, 2]);
  });

  it('is awaited by CircuitBreaker', async () => {
    const handle = broken();
    const predicate = async () => handle.runs > 1;
    const { ping } = pingPair(handle, CircuitBreaker({ failures: 1, predicate }));
    for (const _ of ['not counted', 'counted'])
      expect(await rejection(ping())).to.equal(handle.error);
    await failure(ping(), 'unavailable', /CircuitBreaker is open/);
  });

  it('holds up no cancel, and starts no attempt after one', async () => {
    const [handle, verdict, controller] = [broken(), deferred(), new AbortController()];
    const { ping } = pingPair(
      handle,
      Retry(5, () => (controller.abort(), verdict.promise)),
    );
    await failure(ping(undefined, { signal: controller.signal }), 'cancelled');
    verdict.resolve(true);
    await new Promise(setImmediate);
    expect(handle.runs).to.equal(1);
  });
});

describe('Retry with no pause', () => {
  it('lets a timeout fire', async () => {
    const { ping } = pingPair(broken(), Retry(2_000_000));
    await failure(ping(undefined, { timeout: 1 }), 'timeout');
  });

  it('lets a fake clock move', async () => {
    const clock = fakeClock();
    const { ping } = pingPair(broken(), Retry(2_000_000));
    await Promise.all([
      failure(ping(undefined, { timeout: 100 }), 'timeout'),
      clock.tickAsync(100),
    ]);
  });
});

describe('a timeout', () => {
  const PAUSING = { delay: 30, factor: 1 };

  async function timedOut(call) {
    const clock = fakeClock();
    return (await Promise.all([failure(call(), 'timeout'), clock.tickAsync(1000)]))[0];
  }

  for (const side of ['sender', 'receiver']) {
    it(`of the call has as its cause what the ${side} was retrying`, async () => {
      const handle = broken();
      const pair = pingPair(handle);
      pair[side].use(Retry(50, PAUSING));
      expect((await timedOut(() => pair.ping(1, { timeout: 200 }))).cause).to.equal(handle.error);
    });

    it(`of a Timeout around Retry on the ${side} has it too, in mid-attempt`, async () => {
      const handle = broken();
      const pair = pingPair(() => (handle.runs === 0 ? handle() : never()));
      pair[side].use(Timeout(200));
      pair[side].use(Retry(50, PAUSING));
      expect((await timedOut(pair.ping)).cause).to.equal(handle.error);
    });
  }

  it('has it while an async predicate is still deciding', async () => {
    const handle = broken();
    const { ping } = pingPair(handle, Retry(1, never));
    expect((await timedOut(() => ping(1, { timeout: 200 }))).cause).to.equal(handle.error);
  });

  it('of one attempt does not gather the attempts before it', async () => {
    const error = await timedOut(pingPair(never, Retry(3), Timeout(100)).ping);
    expect(error).not.to.have.property('cause');
  });
});

describe('what an interceptor learns of mayHaveRun', () => {
  it("is true for a handler's own MessagingError", async () => {
    const handle = broken(new MessagingError('unavailable', 'Made by the handler'));
    const logged = [];
    const logger = { info() {}, error: ({ err }) => logged.push(err.mayHaveRun) };
    await failure(pingPair(handle, onlyIfNotRun(), Log(logger)).ping(), 'unavailable');
    expect([handle.runs, logged]).to.deep.equal([1, [true]]);
  });

  it('is true for an error that another interceptor makes after the handler', async () => {
    let runs = 0;
    const check = {
      handle: (request, next) =>
        next(request).then(() => Promise.reject(new MessagingError('invalid', 'A bad result'))),
    };
    await failure(pingPair(() => runs++, onlyIfNotRun(), check).ping(), 'invalid');
    expect(runs).to.equal(1);
  });
});
