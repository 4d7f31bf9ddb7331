// `mayHaveRun` rests on `call.runs`, and only this file reads or writes that count. These are functions
// and not methods, because the call may come from another copy of the package.
import { MessagingError, restate } from '../errors/messaging-error';
import type { RunningCall } from './running-calls';

type Counted = Pick<RunningCall, 'runs'>;

/** Counts an attempt: a handler starts, or a call is handed to something that may start one. */
export function countRun(call: Counted): void {
  call.runs++;
}

/** Stops counting an attempt if its error proves that no handler started. */
export function discountIfRefused(
  call: Counted,
  error: unknown,
  cancelReason?: MessagingError,
): void {
  // The reason for a cancel proves nothing: it was made before anyone knew how far the call had come.
  if (didNotRun(error) && error !== cancelReason) call.runs--;
}

/** How many attempts may have reached the handler. */
export function runsOf(call: Counted): number {
  return call.runs;
}

/** Whether an error claims that no handler started. */
export function didNotRun(error: unknown): error is MessagingError {
  return error instanceof MessagingError && !error.mayHaveRun;
}

/** Copies a failure with what its call knows: whether an attempt may have run, and what a timeout cut short. */
export function withCallState(
  error: MessagingError,
  call: Counted,
  lastFailure: RunningCall['lastFailure'],
): MessagingError {
  return restate(
    error,
    error.mayHaveRun || call.runs > 0,
    error.code === 'timeout' ? lastFailure : {},
  );
}
