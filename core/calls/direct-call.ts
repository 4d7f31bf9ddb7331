import type { Reply } from '../async/task';
import { MessagingError, restate } from '../errors/messaging-error';
import { forCaller } from '../errors/nested-errors';

/**
 * A call of which the sender keeps no record. With no signal, timeout or interceptor there, only a
 * `close()` can end it early, and the transport's own record is enough for that.
 */
export class DirectCall implements Reply {
  declare readonly type: string;
  declare readonly data: object;
  declare readonly resolve: (result: unknown) => void;
  declare private readonly rejectPromise: (error: unknown) => void;

  constructor(type: string, data: object, resolve: Reply['resolve'], reject: Reply['reject']) {
    this.type = type;
    this.data = data;
    this.resolve = resolve;
    this.rejectPromise = reject;
  }

  reject(error: unknown): void {
    const isOurs = error instanceof MessagingError;
    this.rejectPromise(isOurs ? forCaller(restate(error, error.mayHaveRun)) : error);
  }
}
