import { count } from '../core/model/arguments';
import { MessagingError, quote } from '../core/model/errors';
import { Decorator, onEitherSide, type InterceptorDecorator } from '../core/model/interceptor';
import { warnOfUnknownOptions } from '../core/model/options';
import { inner } from '../core/model/request';
import { Slots } from '../core/model/slots';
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
