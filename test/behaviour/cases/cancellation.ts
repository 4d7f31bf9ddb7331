import { expect } from 'chai';
import { Delay, MessagingError, Retry, Timeout } from '../../../index';
import { deferred, failure, range, rejection, until } from '../../support/expectations';
import { Describe, Echo, Flaky, Hold, HoldBriefly, HoldLater, HoldOnce } from '../service';

/** Where the transport can only drop the request, the handler cannot learn why. */
const reason = (can, code) => (can.tellsWhy ? code : '');

/** Gives up each attempt as a `Timeout` would, but when the case says so. */
function timeoutOnCue(sender) {
  const attempts = [];
  sender.use(Timeout(60_000));
  sender.use({
    submit(request, next) {
      attempts.push(new WeakRef(request.scope));
      return next(request);
    },
  });
  const expire = () => attempts.at(-1).deref().cancel(new MessagingError('timeout', 'On cue'));
  return { attempts, expire };
}

export const cancellation = {
  async 'sends nothing with a signal that has aborted'({ sender, far }) {
    const error = await failure(
      sender.submit(new Flaky(0), { signal: AbortSignal.abort('why') }),
      'cancelled',
    );
    expect(error).to.include({ cause: 'why', mayHaveRun: false });
    await sender.submit(new Echo());
    expect(await far.count('ran')).to.equal(0);
  },

  async 'aborts a running handler'({ sender, far, can }) {
    const controller = new AbortController();
    const pending = sender.submit(new Hold('a'), { signal: controller.signal });
    await far.saw('started a');
    controller.abort('enough');
    expect(await failure(pending, 'cancelled')).to.include({ cause: 'enough', mayHaveRun: true });
    await far.saw(`aborted a: ${reason(can, 'cancelled')}`);
  },

  async 'aborts a handler whose call is cancelled just after it is sent'({ sender, far }) {
    await sender.submit(new Echo());
    const controller = new AbortController();
    const pending = sender.submit(new Hold('a'), { signal: controller.signal });
    controller.abort();
    await failure(pending, 'cancelled');
    await sender.submit(new Echo());
    if (await far.count('started a')) await far.saw('aborted a');
  },

  async 'aborts the handler at the timeout'({ sender, far, can }) {
    const { expire } = timeoutOnCue(sender);
    const pending = sender.submit(new Hold('a'));
    await far.saw('started a');
    expire();
    expect((await failure(pending, 'timeout')).mayHaveRun).to.equal(true);
    await far.saw(`aborted a: ${reason(can, 'timeout')}`);
  },

  async 'times out by the option of one call'({ sender }) {
    await failure(sender.submit(new Hold('a'), { timeout: 30 }), 'timeout', /Hold/);
  },

  async 'times out on the receiver'({ sender, far }) {
    expect((await failure(sender.submit(new HoldBriefly('a')), 'timeout')).mayHaveRun).to.equal(
      true,
    );
    await far.saw('aborted a: timeout');
  },

  async 'tells the handler how much time is left'({ sender }) {
    const { timeLeft } = await sender.submit(new Describe(), { timeout: 60_000 });
    expect(timeLeft).to.be.within(40_000, 60_000);
    expect((await sender.submit(new Describe(), { timeout: Infinity })).timeLeft).to.equal(
      undefined,
    );
    expect((await sender.submit(new Describe(), { timeout: 2 ** 40 })).timeLeft).to.be.above(
      2 ** 39,
    );
  },

  async "cuts short the sender's Delay"({ sender, far }) {
    sender.use(Delay(60_000));
    const error = await failure(sender.submit(new Flaky(0), { timeout: 1 }), 'timeout');
    expect(error.mayHaveRun).to.equal(false);
    expect(await far.count('ran')).to.equal(0);
  },

  async "cuts short the receiver's Delay"({ sender, far }) {
    const controller = new AbortController();
    const pending = sender.submit(new HoldLater('a'), { signal: controller.signal });
    await far.saw('entered a');
    controller.abort();
    await failure(pending, 'cancelled');
    await far.saw('left a');
    expect(await far.count('started')).to.equal(0);
  },

  async "cuts short Retry's pause"({ sender, far }) {
    const controller = new AbortController();
    sender.use(Retry(3, () => !queueMicrotask(() => controller.abort()), { delay: 60_000 }));
    const error = await failure(
      sender.submit(new Flaky(9), { signal: controller.signal }),
      'cancelled',
    );
    expect(error.mayHaveRun).to.equal(true);
    expect(await far.count('ran')).to.equal(1);
  },

  async 'repeats an attempt that timed out, with a fresh signal'({ sender, far }) {
    sender.use(Retry(1));
    const { expire } = timeoutOnCue(sender);
    const pending = sender.submit(new Hold('a'));
    await far.saw('started a');
    expire();
    await far.saw('aborted a');
    await far.saw('started a', 2);
    expire();
    await failure(pending, 'timeout');
    await far.saw('aborted a', 2);
  },

  async 'does not repeat an attempt that timed out, under a Retry for what has not run'({
    sender,
    far,
  }) {
    sender.use(Retry(3, (error) => error.mayHaveRun === false));
    const { attempts, expire } = timeoutOnCue(sender);
    const pending = sender.submit(new Hold('a'));
    await far.saw('started a');
    expire();
    expect((await failure(pending, 'timeout')).mayHaveRun).to.equal(true);
    expect(attempts).to.have.length(1);
  },

  async 'gives a timeout the failure that was being retried as its cause'({ sender }) {
    const { expire } = timeoutOnCue(sender);
    const repeating = deferred();
    sender.use(Retry(3, () => (setTimeout(repeating.resolve), true), { delay: 60_000 }));
    const pending = sender.submit(new Flaky(9));
    await repeating.promise;
    expire();
    expect((await failure(pending, 'timeout')).cause.message).to.equal('Failure 1');
  },

  async 'cancels many calls with one signal, and lets go of it'({ sender, far }) {
    const controller = new AbortController();
    const { signal } = controller;
    let listeners = 0;
    for (const [method, step] of [
      ['addEventListener', 1],
      ['removeEventListener', -1],
    ]) {
      signal[method] = (...args) => {
        listeners += step;
        EventTarget.prototype[method].apply(signal, args);
      };
    }
    await sender.submit(new Echo(), { signal });
    expect(listeners).to.equal(0);
    const pending = range(4).map((n) =>
      failure(sender.submit(new Hold(n), { signal }), 'cancelled'),
    );
    await far.saw('started', 4);
    expect(listeners).to.equal(1);
    controller.abort();
    await Promise.all(pending);
    await far.saw('aborted', 4);
    expect(listeners).to.equal(0);
  },

  async 'cancels what an interceptor does not wait for'({ sender, far }) {
    const { promise: giveUp, reject } = deferred();
    const racing = sender.use({ submit: (request, next) => Promise.race([next(request), giveUp]) });
    const pending = sender.submit(new Hold('a'));
    await far.saw('started a');
    reject('impatient');
    expect(await rejection(pending)).to.equal('impatient');
    await far.saw('aborted a');
    racing.dispose();

    let passOn;
    const early = sender.use({
      submit: async (request, next) => ((passOn = () => next(request)), { data: 'early' }),
    });
    expect(await sender.submit(new Flaky(0))).to.equal('early');
    await failure(passOn(), 'cancelled', /without waiting/);
    early.dispose();
    expect(await far.count('ran')).to.equal(0);
  },

  async 'under Idempotent, shares one run among attempts that time out'({ sender, far }) {
    sender.use(Retry(2));
    const { attempts, expire } = timeoutOnCue(sender);
    const pending = sender.submit(new HoldOnce('a'));
    await far.saw('started a');
    expire();
    await until(() => attempts.length === 2);
    await far.release('a');
    expect(await pending).to.equal('released a');
    expect([await far.count('started'), await far.count('aborted')]).to.deep.equal([1, 0]);
  },

  'under Idempotent, still aborts on a cancel': {
    needs: ['tellsWhy'],
    async run({ sender, far }) {
      const controller = new AbortController();
      const pending = sender.submit(new HoldOnce('a'), { signal: controller.signal });
      await far.saw('started a');
      controller.abort();
      await failure(pending, 'cancelled');
      await far.saw('aborted a: cancelled');
    },
  },
};
