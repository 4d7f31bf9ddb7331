import type { Reply } from '../async/task';
import type { Arrival } from './contracts';
import { MessagingError, restate } from '../errors/messaging-error';
import { forCaller } from '../errors/nested-errors';

/**
 * A call of which the sender keeps no record: with no signal, timeout or interceptor there, only a
 * `close()` can end it early, and the receiver's record is enough for that.
 */
export class DirectCall implements Arrival, Reply {
  declare readonly type: string;
  declare readonly data: object;
  declare private readonly reply: Reply;

  constructor(type: string, data: object, reply: Reply) {
    this.type = type;
    this.data = data;
    this.reply = reply;
  }

  resolve(result: unknown): void {
    this.reply.resolve(result);
  }

  reject(error: unknown): void {
    const isOurs = error instanceof MessagingError;
    this.reply.reject(isOurs ? forCaller(restate(error, error.mayHaveRun)) : error);
  }
}
