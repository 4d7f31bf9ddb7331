import { expect } from 'chai';
import { Concurrency, MessagingError } from '../../../index';
import { heard } from '../../support/bus';
import { deferred, range, until } from '../../support/expectations';

const AT_ONCE = { delay: 0 };
const TENTATIVE = { isTentative: true };

/** An attempt counts when its handler starts, and a handler runs only under its lease. */
export function attemptCases({ open, busOn, gone, deadLetters, register, claimAndDie }) {
  const attemptsOf = async (bus, id) => (await bus.archive.find(id)).deliveries[0].attempts;
  const failing = (runs) => (n) => Promise.reject(new Error(`Run ${runs.push(n)}`));

  it('gives all its attempts to a message that a dead process had claimed and not started', async () => {
    await register('n', 'd');
    const [bus, runs] = [await busOn(), []];
    for (const n of range(3)) await bus.enqueue('n', n);
    await claimAndDie('d', 3, TENTATIVE);
    bus.subscribe('n', failing(runs), { durable: 'd', retries: 1, backoff: AT_ONCE, lease: 1000 });
    await until(() => bus.errors.length === 3);
    expect(runs.sort()).to.deep.equal([0, 0, 1, 1, 2, 2]);
    expect((await deadLetters(bus)).map(({ deliveries }) => deliveries[0].attempts)).to.deep.equal([
      2, 2, 2,
    ]);
  });

  it('takes back an attempt that follows a failure too, unless its handler was seen to run', async () => {
    await register('n', 'd');
    const store = await open();
    await (await busOn()).enqueue('n');
    const next = async () => {
      let claim;
      await until(
        async () => (await store.claim('d', 1, 100, (one) => (claim = one), TENTATIVE), claim),
      );
      return claim;
    };
    await (await next()).postpone(0, 1);
    expect(await next()).to.include({ attempts: 2, wasAbandoned: false, isTentative: true });
    const abandoned = await next();
    expect(abandoned).to.include({ attempts: 1, wasAbandoned: true });
    await abandoned.postpone(0, 1);
    await (await next()).begin();
    expect(await next()).to.include({ attempts: 2, wasAbandoned: true });
  });

  it('uses no attempt for a delivery that an interceptor turns away for now', async () => {
    const [bus, runs] = [await busOn(), []];
    let refusals = 0;
    const codes = ['overloaded', 'unavailable', 'timeout'];
    const refuse = () => Promise.reject(new MessagingError(codes[refusals % 3], 'Not now.'));
    bus.use({ handle: (request, next) => (refusals++ < 3 ? refuse() : next(request)) });
    bus.subscribe('n', () => (runs.push(1), refuse()), {
      durable: 'd',
      retries: 0,
      backoff: AT_ONCE,
    });
    const { id } = await bus.enqueue('n');
    await until(() => bus.errors.length === 1);
    expect([refusals, runs.length, await attemptsOf(bus, id)]).to.deep.equal([4, 1, 1]);
  });

  it('uses none for a message that has expired', async () => {
    const bus = await busOn({ keepFinished: 60_000 });
    heard(bus, 'n', { durable: 'd' });
    const { id } = await bus.enqueue('n', 1, { expiry: 0 });
    await until(async () => (await bus.archive.find(id)).state === 'done');
    expect(await attemptsOf(bus, id)).to.equal(0);
  });

  for (const [how, interceptors] of Object.entries({ bare: [], intercepted: [Concurrency(5)] })) {
    it(`aborts a ${how} handler whose lease another process has taken, and writes no outcome for it`, async () => {
      const [store, rival, started, stall] = [await open(), await open(), deferred(), deferred()];
      const bus = await busOn({}, { store: withoutRenewals(store, stall.promise) });
      for (const interceptor of interceptors) bus.use(interceptor);
      const handler = (_, __, { signal }) =>
        new Promise((_resolve, reject) => {
          signal.addEventListener('abort', () => reject(signal.reason));
          started.resolve(signal);
        });
      bus.subscribe('n', handler, { durable: 'd', lease: 200, retries: 0 });
      const { id } = await bus.enqueue('n');
      const signal = await started.promise;
      bus.pause();
      let claim;
      await until(async () => (await rival.claim('d', 1, 200, (one) => (claim = one)), claim));
      await claim.begin();
      await until(() => signal.aborted);
      stall.resolve();
      await bus.close();
      expect(bus.errors).to.deep.equal([signal.reason]);
      expect(signal.reason).to.include({ code: 'timeout', mayHaveRun: true });
      expect(signal.reason.message).to.match(/lost its lease for "d".*200 ms/);
      expect((await store.find(id)).deliveries[0].state).to.equal('delivering');
    });
  }

  it('lets a handler go on whose lease has run out, if nobody has taken over', async () => {
    const [bus, aborted] = [await busOn(), []];
    const handler = async (_, __, { signal }) => {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
      const end = Date.now() + 100;
      await until(() => Date.now() > end);
      aborted.push(signal.aborted);
    };
    bus.subscribe('n', handler, { durable: 'd', lease: 120, concurrency: 2 });
    await gone(bus, (await bus.enqueue('n')).id);
    expect([aborted, bus.errors]).to.deep.equal([[false], []]);
  });
}

/** A store whose renewals wait for `stalled`, and renew nothing. */
function withoutRenewals(store, stalled) {
  const claim = (name, limit, lease, take, options) =>
    store.claim(name, limit, lease, (one) => take({ ...one, extend: () => stalled }), options);
  return new Proxy(store, {
    get: (_, key) => (key === 'claim' ? claim : (store[key]?.bind?.(store) ?? store[key])),
  });
}
