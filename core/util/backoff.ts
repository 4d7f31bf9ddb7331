import { assertArgument, checkDuration } from './assertions';
import { warnOfUnknownOptions } from './options';

/** How the pause between attempts grows. Times are in milliseconds. */
export interface Backoff {
  /** The first pause. */
  delay?: number;
  /** The longest pause. */
  maxDelay?: number;
  /** What each pause is multiplied by. Default: 2. */
  factor?: number;
  /** The share of a pause, from 0 to 1, that may be taken off at random. Default: 0.5. */
  jitter?: number;
}

/** Returns the pause after so many failures in a row. `retryAfter` lengthens it, up to `maxDelay`. */
export type PauseAfter = (failures: number, retryAfter?: number) => number;

/** Checks the options, and makes their {@link PauseAfter}. */
export function backoff(
  options: Backoff,
  defaultDelay: number,
  defaultMaxDelay: number,
): PauseAfter {
  warnOfUnknownOptions('a backoff', options, { delay: 1, maxDelay: 1, factor: 1, jitter: 1 });
  const { delay = defaultDelay, factor = 2, jitter = 0.5 } = options;
  const { maxDelay = Math.max(delay, defaultMaxDelay) } = options;
  checkDuration('delay', delay);
  checkDuration('maxDelay', maxDelay);
  assertArgument(factor >= 1, 'factor', '1 or more', factor);
  assertArgument(jitter >= 0 && jitter <= 1, 'jitter', 'from 0 to 1', jitter);
  return (failures, retryAfter) => {
    const pause = delay && Math.min(delay * factor ** (failures - 1), maxDelay);
    return Math.max(pause * (1 - jitter * Math.random()), Math.min(retryAfter || 0, maxDelay) || 0);
  };
}
