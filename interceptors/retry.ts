import { CancelScope } from '../core/async/cancel-scope';
import { sleep } from '../core/async/task';
import { MessagingError, restate, retryAfterOf } from '../core/errors/messaging-error';
import { Decorator, onEitherSide } from '../core/pipeline/interceptor';
import { asCallRequest, type CallRequest } from '../core/pipeline/request';
import { didNotRun, runsOf } from '../core/pipeline/runs';
import { isSpent } from '../core/pipeline/single-use';
import type { InterceptorDecorator } from '../core/pipeline/types';
import { checkCount, checkFunction } from '../core/util/assertions';
import { backoff, type Backoff } from '../core/util/backoff';
import { yieldPeriodically } from '../core/util/timer';
import { mightPass, type ErrorPredicate } from './outcomes';

/**
 * Repeats a failed call up to `count` more times: at once, unless `options.delay` or the error's
 * `retryAfter` is set. A cancelled call is never repeated, nor is a stream after its first item,
 * nor a call whose message holds a stream that has been read.
 *
 * @example
 * ```ts
 * // Repeats only the calls that have certainly not run.
 * sender.use(Retry(3, (error) => error.mayHaveRun === false));
 * ```
 */
export function Retry(
  count?: number,
  predicate?: ErrorPredicate,
  options?: Backoff,
): InterceptorDecorator;
/**
 * Repeats a failed call up to `count` more times, with growing pauses.
 *
 * @example
 * ```ts
 * sender.use(Retry(3, { delay: 100 }));
 * ```
 */
export function Retry(count: number, options: Backoff): InterceptorDecorator;
export function Retry(count = 1, second?: ErrorPredicate | Backoff, options: Backoff = {}) {
  if (typeof second === 'object') return Retry(count, undefined, second);
  checkCount('The count of Retry', count, 0);
  const isWorthRepeating = checkFunction('The predicate of Retry', second ?? mightPass);
  const pauseAfter = backoff(options, 0, 30_000);

  async function prepareRepeat(request: CallRequest, error: unknown, attempts: number) {
    const { call, scope, sink } = request;
    const wasCancelled = error instanceof MessagingError && error.code === 'cancelled';
    if (attempts > count || wasCancelled || scope.reason || sink?.started) throw error;
    call.lastFailure = { cause: error };
    if (!(await isWorthRepeating(error))) {
      call.lastFailure = undefined;
      throw error;
    }
    const pause = pauseAfter(attempts, retryAfterOf(error));
    // Attempts that fail without any I/O would keep the call's own timeout from firing.
    await (pause > 0 ? sleep(pause, scope) : yieldPeriodically());
  }

  return Decorator(() =>
    onEitherSide(async (outer, next) => {
      const request = asCallRequest(outer);
      const { call } = request;
      for (let attempts = 1; ; attempts++) {
        const runs = runsOf(call);
        const scope = new CancelScope();
        let error: unknown;
        request.scope.lead(scope);
        try {
          return await next(request.within(scope));
        } catch (thrown) {
          // An inner interceptor's own error may claim that nothing ran, though the call was sent.
          const hasRun = didNotRun(thrown) && runsOf(call) > runs;
          error = hasRun ? restate(thrown, true) : thrown;
        } finally {
          call.lastFailure = undefined;
          request.scope.release(scope);
          scope.close();
        }
        if (isSpent(request, runsOf(call) > runs)) throw error;
        await prepareRepeat(request, error, attempts);
      }
    }),
  );
}
