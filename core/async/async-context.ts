// A promise's callback keeps the async context of whoever awaited it, but a plain callback runs in
// its caller's context. These helpers keep one user's AsyncLocalStorage from reaching another.
import { nodeBuiltin } from '../util/node-builtin';

interface Resource {
  runInAsyncScope<Result>(action: () => Result): Result;
}

const AsyncResource = nodeBuiltin<{ AsyncResource: new (type: string) => Resource }>(
  'async_hooks',
)?.AsyncResource;

/** Runs an action, at once, in a context that was captured earlier. */
export type RunInContext = <Result>(action: () => Result) => Result;

/** Whether contexts can be captured here. Where they cannot, a {@link RunInContext} only calls its action. */
export const canCaptureContext = AsyncResource !== undefined;

/** Captures the present async context. */
export function captureContext(): RunInContext {
  if (!AsyncResource) return (action) => action();
  const captured = new AsyncResource('callpost');
  // Each action gets a resource of its own, so that its `enterWith` does not reach the next action.
  return (action) =>
    captured.runInAsyncScope(() => new AsyncResource('callpost').runInAsyncScope(action));
}

/** Runs an action in the context that loaded this module, which belongs to no call. */
export const withoutContext: RunInContext = captureContext();
