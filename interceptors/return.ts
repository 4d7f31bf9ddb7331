import { decoratorOf, onEitherSide } from '../core/pipeline/interceptor';
import { pump } from '../core/pipeline/pump';
import { asCallRequest } from '../core/pipeline/request';
import type { Answering, InterceptorDecorator } from '../core/pipeline/types';

/**
 * Returns `result` in place of the handler. For a stream, `result` is the list of items. For a
 * message of `defineCall` or `defineStream`, the compiler checks it.
 *
 * @example
 * ```ts
 * const mock = Configurator.receiver().message(GetUser).intercept(Return({ id: 7, name: 'Ada' }));
 * receiver.configure(mock);
 * ```
 */
export function Return<Value = unknown>(
  result?: NoInfer<Value>,
): InterceptorDecorator & Answering<Value> {
  return decoratorOf({
    mocks: true,
    create: () =>
      onEitherSide(async (outer) => {
        const request = asCallRequest(outer);
        return { data: await (request.sink ? pump(result, request, request.sink) : result) };
      }),
  });
}
