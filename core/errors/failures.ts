import { quote } from '../util/text';
import { MessagingError, type ErrorCode } from './messaging-error';

/** A handler's result or item does not fit its schema. The text may quote it, so `maskErrors` hides it. */
export class InvalidOutput extends MessagingError {}

/** A gateway's link to its service failed. The text may name that service, so `maskErrors` hides it. */
export class GatewayFailure extends MessagingError {}

/** A receiver is there, and has no handler for the name. */
export function noHandler(type: string): MessagingError {
  return new MessagingError(
    'no_handler',
    `No handler for ${quote(type)}. Add one with receiver.configure(), and check that both ` +
      'sides give the message the same namespace and type. Minifiers rename classes.',
  );
}

/** The call reached no receiver. */
export function unavailable(type: string, why: string, retryAfter?: number): MessagingError {
  const text = `${quote(type)} reached no receiver: ${why}`;
  return new MessagingError('unavailable', text, { retryAfter });
}

/** The link was lost while the call was in flight. */
export function disconnected(type: string, why: string): MessagingError {
  return cutOff('disconnected', type, why);
}

/** This end was closed. */
export function closed(type: string, end: string): MessagingError {
  return new MessagingError('closed', `${quote(type)} was given up: its ${end} is closed.`);
}

/** The far end turned the call away. */
export function refused(
  code: ErrorCode,
  type: string,
  why: string,
  retryAfter?: number,
): MessagingError {
  if (code === 'unavailable') return unavailable(type, why, retryAfter);
  return new MessagingError(code, `${quote(type)} was refused: ${why}`, { retryAfter });
}

/** The call has left, and no answer of its receiver will come. A proxy's status, say, picks the code. */
export function cutOff(
  code: ErrorCode,
  type: string,
  why: string,
  retryAfter?: number,
): MessagingError {
  const text = `${quote(type)} was cut off and may have run: ${why}`;
  return new MessagingError(code, text, { mayHaveRun: true, retryAfter });
}

const OF_A_LINK = ['reached no receiver', 'was refused', 'was cut off and may have run'];

/**
 * Whether a call failed for its link, and not by a handler's or an interceptor's choice. The text
 * tells, because an error is copied on its way.
 */
export function isLinkFailure(error: MessagingError, type: string): boolean {
  // The cause of a timeout is the failure that the call was waiting out.
  if (error.code === 'timeout' && 'cause' in error) return true;
  return OF_A_LINK.some((words) => error.message.startsWith(`${quote(type)} ${words}: `));
}
