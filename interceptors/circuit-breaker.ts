import { MessagingError } from '../core/errors/messaging-error';
import { Decorator, onEitherSide } from '../core/pipeline/interceptor';
import type { InterceptorDecorator } from '../core/pipeline/types';
import { checkCount, checkDuration, checkFunction, isThenable } from '../core/util/assertions';
import { warnOfUnknownOptions } from '../core/util/options';
import { quote } from '../core/util/text';
import { mightPass, outcomeOf, type ErrorPredicate } from './outcomes';

/** When a {@link CircuitBreaker} opens, and for how long. */
export interface CircuitBreakerOptions {
  /** How many failures in a row open it. Default: 5. */
  failures?: number;
  /** After how many milliseconds one trial call is let through. Default: 30,000. */
  cooldown?: number;
  /** Which errors count. Default: those that `Retry` would repeat. */
  predicate?: ErrorPredicate;
}

/** Stops calling what keeps failing: while it is open, calls fail at once as `unavailable`. */
export function CircuitBreaker(options: CircuitBreakerOptions = {}): InterceptorDecorator {
  warnOfUnknownOptions('CircuitBreaker', options, { failures: 1, cooldown: 1, predicate: 1 });
  const threshold = checkCount('failures', options.failures ?? 5);
  const cooldown = checkDuration('cooldown', options.cooldown ?? 30_000);
  const counts = checkFunction('predicate', options.predicate ?? mightPass);

  return Decorator(() => {
    let failures = 0;
    let openUntil = 0;
    let isProbing = false;

    return onEitherSide(async (request, next) => {
      const isHalfOpen = failures >= threshold;
      if (isHalfOpen && (isProbing || Date.now() < openUntil)) {
        const text = `${quote(request.type)} was not tried: its CircuitBreaker is open after ${failures} failures.`;
        throw new MessagingError('unavailable', text);
      }
      if (isHalfOpen) isProbing = true;
      // A call that began before the circuit opened has no say once it has.
      const hasSay = () => isHalfOpen || failures < threshold;
      try {
        const response = await outcomeOf(request, next);
        if (hasSay()) failures = 0;
        return response;
      } catch (error) {
        const verdict = hasSay() && counts(error);
        const isCounted = (isThenable(verdict) ? await verdict : verdict) && hasSay();
        if (isCounted && ++failures >= threshold) openUntil = Date.now() + cooldown;
        throw error;
      } finally {
        if (isHalfOpen) isProbing = false;
      }
    });
  });
}
