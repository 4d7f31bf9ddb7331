import { decoratorOf, onEitherSide, type InterceptorDecorator } from '../core/pipeline/interceptor';

/** Fails with `error` in place of the handler. */
export function Throw(error: unknown): InterceptorDecorator {
  return decoratorOf({ mocks: true, create: () => onEitherSide(() => Promise.reject(error)) });
}
