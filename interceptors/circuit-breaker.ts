// A circuit has three states. Closed, it passes calls on and counts consecutive failures: a success
// resets the count, and reaching `failures` opens the circuit. Open, it refuses every call until
// `cooldown` has passed. Half-open, it passes on one probe call at a time: a success closes the
// circuit, a counted failure opens it again, and any other error leaves it half-open.

import { MessagingError } from '../core/errors/messaging-error';
import { Decorator, onEitherSide } from '../core/pipeline/interceptor';
import type { InterceptorDecorator } from '../core/pipeline/types';
import { checkCount, checkDuration, checkFunction, isThenable } from '../core/util/assertions';
import { warnOfUnknownOptions } from '../core/util/options';
import { quote } from '../core/util/text';
import { mightPass, outcomeOf, type ErrorPredicate } from './outcomes';

/** When a {@link CircuitBreaker} opens, and for how long. */
export interface CircuitBreakerOptions {
  /** How many failures in a row open the circuit. Default: 5. */
  failures?: number;
  /** How many milliseconds the circuit stays open before one probe call passes. Default: 30,000. */
  cooldown?: number;
  /** Which errors count as failures. Default: the errors that `Retry` would repeat. */
  predicate?: ErrorPredicate;
}

/**
 * Stops calling a handler that keeps failing. While the circuit is open, calls fail at once as
 * `unavailable`.
 *
 * @example
 * ```ts
 * sender.use(CircuitBreaker({ failures: 3, cooldown: 10_000 }));
 * ```
 */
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
      // While the circuit is open or half-open, only the probe's outcome counts, and not that of a
      // call that began earlier.
      const affectsCircuit = () => isHalfOpen || failures < threshold;
      try {
        const response = await outcomeOf(request, next);
        if (affectsCircuit()) failures = 0;
        return response;
      } catch (error) {
        const verdict = affectsCircuit() && counts(error);
        const isCounted = (isThenable(verdict) ? await verdict : verdict) && affectsCircuit();
        if (isCounted && ++failures >= threshold) openUntil = Date.now() + cooldown;
        throw error;
      } finally {
        if (isHalfOpen) isProbing = false;
      }
    });
  });
}
