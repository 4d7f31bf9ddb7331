import { pump } from '../core/async/pump';
import { decoratorOf, onEitherSide } from '../core/pipeline/interceptor';
import { asCallRequest } from '../core/pipeline/request';

// An `InterceptorDecorator` that is `Answering`, spelled out as one function type. The compiler then
// checks a mock in a definition after it has inferred that definition's result.
type Mock<Value> = {
  (target: object, context?: unknown, descriptor?: unknown): void;
  readonly '~interceptor': unknown;
  readonly '~answer'?: (value: Value) => void;
};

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
export function Return<Value = unknown>(result?: NoInfer<Value>): Mock<Value> {
  return decoratorOf({
    mocks: true,
    create: () =>
      onEitherSide(async (outer) => {
        const request = asCallRequest(outer);
        return { data: await (request.sink ? pump(result, request, request.sink) : result) };
      }),
  });
}
