import { sleep } from '../core/async/task';
import { Decorator, onEitherSide, type InterceptorDecorator } from '../core/pipeline/interceptor';
import { inner } from '../core/pipeline/request';
import { duration } from '../core/util/assertions';

/** Waits for `ms` before it passes a call on. A cancel cuts the wait short. */
export function Delay(ms: number): InterceptorDecorator {
  duration('The argument of Delay', ms);
  return Decorator(() =>
    onEitherSide(async (request, next) => {
      await sleep(ms, inner(request).scope);
      return next(request);
    }),
  );
}
