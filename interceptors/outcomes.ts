import { Task, forward } from '../core/async/task';
import { MessagingError, type ErrorCode } from '../core/errors/messaging-error';
import type { Untyped } from '../core/messages/types';
import { asCallRequest, type CallRequest } from '../core/pipeline/request';
import { withCallState } from '../core/pipeline/runs';
import type { Request, RequestResolver, Response } from '../core/pipeline/types';

/** Picks the errors that an interceptor acts on. The predicate may be async. */
export type ErrorPredicate = (error: Untyped) => boolean | PromiseLike<boolean>;

const CALLERS_FAULT: readonly ErrorCode[] = [
  'invalid',
  'too_large',
  'unauthorized',
  'closed',
  'cancelled',
];

/** Whether a call that failed with this error could succeed if it were repeated. */
export function mightPass(error: unknown): boolean {
  return !(error instanceof MessagingError && CALLERS_FAULT.includes(error.code));
}

/**
 * Returns the outcome that the caller sees: a cancel ends the wait, even if the handler goes on.
 */
export function outcomeOf(request: Request, next: RequestResolver): Promise<Response> {
  return runCancellable(asCallRequest(request), (task) => forward(next(request), task));
}

/**
 * Runs the rest of a chain in a task that a cancel settles at once. The cancel's error is created
 * before anyone knows how far the call has come, so `mayHaveRun` and the cause are added here.
 */
export function runCancellable(
  { scope, call }: CallRequest,
  start: (task: Task<Response>) => void,
): Promise<Response> {
  const earlierFailure = call.lastFailure;
  return new Promise((resolve, reject) => {
    const task: Task<Response> = new Task({
      resolve,
      reject(error) {
        if (!task.reason) return reject(error);
        // A failure that an outer Retry saw earlier is not the cause of this attempt's timeout.
        const lastFailure = call.lastFailure === earlierFailure ? undefined : call.lastFailure;
        reject(withCallState(task.reason, call, lastFailure));
      },
    });
    if (!task.follow(scope).reason) start(task);
  });
}

/**
 * Passes a request on, and calls `onEnd` when the handler has really ended. An inner `Timeout` may
 * settle the call long before that.
 */
export function untilHandlerEnds(
  given: Request,
  next: RequestResolver,
  onEnd: () => void,
): Promise<Response> {
  let holds = 1;
  const letGo = () => void (--holds === 0 && onEnd());
  const outer = asCallRequest(given);
  const request = outer.within(outer.scope);
  request.onWork = (work) => {
    outer.onWork?.(work);
    if (holds === 0) return;
    holds++;
    work.then(letGo, letGo);
  };
  return next(request).finally(letGo);
}
