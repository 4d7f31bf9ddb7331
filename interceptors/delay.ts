import { sleep } from '../core/async/task';
import { Decorator, onEitherSide } from '../core/pipeline/interceptor';
import { asCallRequest } from '../core/pipeline/request';
import type { InterceptorDecorator } from '../core/pipeline/types';
import { checkDuration } from '../core/util/assertions';

/**
 * Waits `ms` milliseconds before passing a call on. Cancelling the call ends the wait.
 *
 * @example
 * ```ts
 * sender.use(Delay(200));
 * ```
 */
export function Delay(ms: number): InterceptorDecorator {
  checkDuration('The argument of Delay', ms);
  return Decorator(() =>
    onEitherSide(async (request, next) => {
      await sleep(ms, asCallRequest(request).scope);
      return next(request);
    }),
  );
}
