import type { CancelScope, Cancellable } from './cancel-scope';
import type { Sink } from './item-reader';
import { forward, runTask } from './task';
import { MessagingError } from '../errors/messaging-error';
import { quote } from '../util/text';
import { yieldPeriodically } from '../util/timer';

/** Whether a value is what a stream's handler returns. */
export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}

/**
 * Moves a handler's items to the reader, at the reader's pace. It settles only after the
 * generator's `finally` has run, so that interceptors and injected scopes span all of it.
 */
export async function pump(
  source: unknown,
  request: { readonly type: string; readonly scope: CancelScope },
  sink: Sink,
): Promise<void> {
  if (
    !isAsyncIterable(source) &&
    !(Object(source) === source && Symbol.iterator in (source as object))
  ) {
    const text = `The handler of ${quote(request.type)} gave no stream. Use submit(), not stream().`;
    throw new MessagingError('invalid', text);
  }
  const { scope } = request;
  const iterator = (isAsyncIterable(source) ? source : asAsync(source as Iterable<unknown>))[
    Symbol.asyncIterator
  ]();
  // An iterator that is not a generator, such as events.on(), can be ended while it waits.
  // A promise passes the cancel on, so that a generator's `finally` runs in the handler's context.
  let child!: Cancellable;
  new Promise((cancel) => (child = { cancel })).then(() => iterator.return?.()).catch(() => {});
  scope.lead(child);
  let isOpen = true;
  let ready: Promise<void> | undefined;
  // Not in the loop itself, whose variables would keep the item alive for as long as the reader takes.
  const pass = (step: IteratorResult<unknown>) => {
    isOpen = !step.done;
    ready = step.done || scope.reason ? undefined : sink.push(step.value);
  };
  try {
    while (isOpen && !scope.reason) {
      isOpen = false;
      await Promise.resolve(iterator.next()).then(pass);
      if (ready) await runTask<void>(scope, (task) => forward(ready!, task));
      const rest = yieldPeriodically();
      if (rest) await rest;
    }
  } finally {
    scope.release(child);
    // The stream has failed or was cancelled, and that reason takes precedence over a cleanup error.
    if (isOpen)
      await Promise.resolve()
        .then(() => iterator.return?.())
        .catch(() => {});
  }
  if (scope.reason) throw scope.reason;
}

// eslint-disable-next-line @typescript-eslint/require-await -- yield* awaits each item
async function* asAsync(items: Iterable<unknown>): AsyncIterable<unknown> {
  yield* items;
}
