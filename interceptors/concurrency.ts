import { Slots } from '../core/async/semaphore';
import { MessagingError, quote } from '../core/errors/messaging-error';
import { Decorator, onEitherSide, type InterceptorDecorator } from '../core/pipeline/interceptor';
import { inner } from '../core/pipeline/request';
import { count } from '../core/util/assertions';
import { warnOfUnknownOptions } from '../core/util/options';
import { untilHandlerEnds } from './outcomes';

/**
 * Lets `limit` calls run at once, and `maxWaitingCalls` (default: 1,000) wait their turn, in order.
 * Any more are refused as `overloaded`.
 */
export function Concurrency(
  limit: number,
  options: { maxWaitingCalls?: number } = {},
): InterceptorDecorator {
  count('The limit of Concurrency', limit);
  warnOfUnknownOptions('Concurrency', options, { maxWaitingCalls: 1 });
  const maxWaitingCalls = count('maxWaitingCalls', options.maxWaitingCalls ?? 1000, 0);

  return Decorator(() => {
    const slots = new Slots(limit);

    return onEitherSide(async (request, next) => {
      if (slots.lineAhead > maxWaitingCalls) {
        const text = `${quote(request.type)} goes past Concurrency(${limit}) and maxWaitingCalls (${maxWaitingCalls}).`;
        throw new MessagingError('overloaded', text);
      }
      const turn = slots.take(inner(request).scope);
      if (turn !== true) await turn;
      return untilHandlerEnds(request, next, () => slots.release());
    });
  });
}
