import { decoratorOf, onEitherSide } from '../core/pipeline/interceptor';
import type { InterceptorDecorator } from '../core/pipeline/types';

/**
 * Fails with `error` in place of the handler.
 *
 * @example
 * ```ts
 * const mock = Configurator.receiver().message(GetUser).intercept(Throw(new Error('No database.')));
 * receiver.configure(mock);
 * ```
 */
export function Throw(error: unknown): InterceptorDecorator {
  return decoratorOf({ mocks: true, create: () => onEitherSide(() => Promise.reject(error)) });
}
