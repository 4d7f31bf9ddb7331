import { Semaphore } from '../core/async/semaphore';
import { MessagingError } from '../core/errors/messaging-error';
import { Decorator, onEitherSide } from '../core/pipeline/interceptor';
import { asCallRequest } from '../core/pipeline/request';
import type { InterceptorDecorator } from '../core/pipeline/types';
import { checkCount } from '../core/util/assertions';
import { warnOfUnknownOptions } from '../core/util/options';
import { quote } from '../core/util/text';
import { untilHandlerEnds } from './outcomes';

/**
 * Lets `limit` calls run at once, and up to `maxWaitingCalls` (default: 1,000) wait in order.
 * Further calls are refused as `overloaded`.
 *
 * @example
 * ```ts
 * receiver.use(Concurrency(4, { maxWaitingCalls: 100 }));
 * ```
 */
export function Concurrency(
  limit: number,
  options: { maxWaitingCalls?: number } = {},
): InterceptorDecorator {
  checkCount('The limit of Concurrency', limit);
  warnOfUnknownOptions('Concurrency', options, { maxWaitingCalls: 1 });
  const maxWaitingCalls = checkCount('maxWaitingCalls', options.maxWaitingCalls ?? 1000, 0);

  return Decorator(() => {
    const semaphore = new Semaphore(limit);

    return onEitherSide(async (request, next) => {
      if (semaphore.queueLengthWithOneMore > maxWaitingCalls) {
        const text = `${quote(request.type)} goes past Concurrency(${limit}) and maxWaitingCalls (${maxWaitingCalls}).`;
        throw new MessagingError('overloaded', text);
      }
      const turn = semaphore.acquire(asCallRequest(request).scope);
      if (turn !== true) await turn;
      return untilHandlerEnds(request, next, () => semaphore.release());
    });
  });
}
