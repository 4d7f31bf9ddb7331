import { decoratorOf, onEitherSide } from '../core/pipeline/interceptor';
import { pump } from '../core/pipeline/pump';
import { asCallRequest } from '../core/pipeline/request';
import type { InterceptorDecorator } from '../core/pipeline/types';

/**
 * Returns `result` in place of the handler. For a stream, `result` is the list of items.
 *
 * @example
 * ```ts
 * const mock = Configurator.receiver().message(GetUser).intercept(Return({ id: 7, name: 'Ada' }));
 * receiver.configure(mock);
 * ```
 */
export function Return(result?: unknown): InterceptorDecorator {
  return decoratorOf({
    mocks: true,
    create: () =>
      onEitherSide(async (outer) => {
        const request = asCallRequest(outer);
        return { data: await (request.sink ? pump(result, request, request.sink) : result) };
      }),
  });
}
