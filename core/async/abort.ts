import { assertArgument } from '../util/assertions';
import { List, getOrCreate, unlink } from '../util/collections';

const watched = new WeakMap<AbortSignal, List<() => void>>();

function notify(this: AbortSignal): void {
  for (const listener of watched.get(this)?.values() ?? []) listener();
}

/**
 * Calls `listener` when `signal` aborts, or now if it has. Returns a function that stops listening.
 * A signal's listeners share one DOM listener: Node warns at eleven, and adds each in linear time.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const listeners = getOrCreate(watched, signal, () => new List());
  if (listeners.size === 0) signal.addEventListener('abort', notify);
  const place = listeners.add(listener);
  if (signal.aborted) listener();
  return () => {
    unlink(place);
    if (listeners.size === 0) signal.removeEventListener('abort', notify);
  };
}

/** Checks an optional `signal` option. */
export function checkSignal(signal: AbortSignal | undefined): AbortSignal | undefined {
  if (signal)
    assertArgument('addEventListener' in Object(signal), 'signal', 'an AbortSignal', signal);
  return signal;
}
