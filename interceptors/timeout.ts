import { forward } from '../core/async/task';
import { Decorator, onEitherSide } from '../core/pipeline/interceptor';
import { asCallRequest } from '../core/pipeline/request';
import type { InterceptorDecorator } from '../core/pipeline/types';
import { checkDuration } from '../core/util/assertions';
import { runCancellable } from './outcomes';

/** Fails a call with `timeout` after `ms`, and aborts its handler. It bounds a stream as a whole. */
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
