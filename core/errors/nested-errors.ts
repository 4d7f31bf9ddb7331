import { quote } from '../util/text';
import { MessagingError } from './messaging-error';

const SEEN_BY_CALLER = Symbol.for('callpost.seenByCaller');

/** Marks a caller's own copy of an error, so that it is recognised if a handler lets it escape. */
export function forCaller(copy: MessagingError): MessagingError {
  return Object.defineProperty(copy, SEEN_BY_CALLER, { value: true });
}

/** Whether an error is the failure of a call that user code made, as opposed to one that it threw itself. */
export function isNestedFailure(error: unknown): error is MessagingError {
  return error instanceof MessagingError && SEEN_BY_CALLER in error;
}

/**
 * Wraps the failure of a call that a handler made. Passed on bare, its `unavailable` would tell
 * the outer caller that the outer handler never ran.
 */
export function wrapNestedFailure(error: unknown, type: string): unknown {
  if (!isNestedFailure(error)) return error;
  const text = `A call made while handling ${quote(type)} failed: ${error.message}`;
  return new MessagingError('failed', text, { cause: error });
}
