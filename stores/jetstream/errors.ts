import { MessagingError } from '../../core/errors/messaging-error';
import { storeFull } from '../../core/store/errors';
import { textOf } from '../../core/util/text';

/** The broker's error codes that the store acts on. */
export const CODES = {
  noLeader: 10008,
  nameInUse: 10058,
  streamNotFound: 10059,
  wrongSequence: 10071,
  streamOffline: 10118,
  /** Another publish with this message id is under way, or has failed. From 2.11. */
  idInProcess: 10158,
  /** Another publish with an expected sequence is under way. From 2.11. */
  sequenceInProcess: 10164,
} as const;

const FULL = /maximum (?:messages|bytes) exceeded|insufficient.*resources|resource limits/;

/** The client's own error, also from inside one that {@link translated} has made. */
function originalOf(error: unknown): { name?: string; code?: unknown } {
  return Object(error instanceof MessagingError ? error.cause : error) as object;
}

/** Whether the broker has answered with one of these codes. */
export function hasCode(error: unknown, ...codes: number[]): boolean {
  return codes.includes(originalOf(error).code as number);
}

/** Whether nobody listened on a subject: its stream is missing, or has no leader. */
export function hadNoResponders(error: unknown): boolean {
  return originalOf(error).name === 'JetStreamNotEnabled';
}

/** Whether the broker has left a request unanswered. */
export function hasTimedOut(error: unknown): boolean {
  return originalOf(error).name === 'TimeoutError';
}

/** Whether the broker has no room. */
export function isFull(error: unknown): error is MessagingError {
  return error instanceof MessagingError && error.code === 'overloaded';
}

/** For `catch`, on a write that must not keep a full broker from being drained. */
export function unlessFull(error: unknown): void {
  if (!isFull(error)) throw error;
}

/** Awaits a request, and returns undefined if the broker answers "not found". */
export async function orMissing<T>(request: Promise<T>): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (/not found|no message found/.test(textOf(error))) return undefined;
    throw error;
  }
}

/** Gives a client's error a code, in the broker's own words. `wasPublished` says that a message has left. */
export function translated(cause: unknown, wasPublished = false): MessagingError {
  if (cause instanceof MessagingError) return cause;
  const text = textOf(cause);
  const says = `JetStream says "${text}".`;
  if (FULL.test(text)) return storeFull(says, cause);
  if (/permissions violation/i.test(text))
    return new MessagingError('unauthorized', says, { cause });
  if (hadNoResponders(cause)) {
    const guesses =
      'nats-server may run without -js, or the stream may be missing or have no leader';
    return new MessagingError('unavailable', `Nothing answered for JetStream: ${guesses}.`, {
      cause,
    });
  }
  if (typeof originalOf(cause).code === 'number') {
    const mayHaveRun = hasCode(cause, CODES.idInProcess, CODES.sequenceInProcess);
    return new MessagingError('unavailable', says, { cause, mayHaveRun });
  }
  const code = wasPublished ? 'disconnected' : 'unavailable';
  return new MessagingError(code, `JetStream did not answer: ${text}.`, { cause });
}
