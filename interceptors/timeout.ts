import { forward } from '../core/async/task';
import { Decorator, onEitherSide } from '../core/pipeline/interceptor';
import { asCallRequest } from '../core/pipeline/request';
import type { InterceptorDecorator } from '../core/pipeline/types';
import { checkDuration } from '../core/util/assertions';
import { runCancellable } from './outcomes';

/**
 * Fails a call with `timeout` after `ms` milliseconds, and aborts the handler. For a stream, the
 * limit covers the whole stream.
 *
 * @example
 * ```ts
 * sender.configure(Configurator.sender().message(GetUser).intercept(Timeout(500)));
 * ```
 */
export function Timeout(ms: number): InterceptorDecorator {
  checkDuration('The argument of Timeout', ms);
  return Decorator(() =>
    onEitherSide((outer, next) => {
      const request = asCallRequest(outer);
      return runCancellable(request, (task) => {
        forward(next(request.within(task).limit(task, ms)), task);
      });
    }),
  );
}
