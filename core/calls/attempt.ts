import type { ItemReader } from '../async/item-reader';
import { forward, runTask, type Reply } from '../async/task';
import { MessagingError } from '../errors/messaging-error';
import type { CallRequest } from '../pipeline/request';

/** One trip of a call through the dispatcher. It counts as a run until the outcome says otherwise. */
export class Attempt implements Reply {
  readonly #request: CallRequest;
  readonly #reply: Reply;

  constructor(request: CallRequest, reply: Reply) {
    this.#request = request;
    this.#reply = reply;
    request.call.runs++;
  }

  resolve(result: unknown): void {
    if (this.#request.sink === undefined) this.#reply.resolve(result);
    else this.#endStream(result);
  }

  reject(error: unknown): void {
    const { call, scope } = this.#request;
    // The reason for a cancel was made before anyone knew how far the call had come.
    if (error instanceof MessagingError && !error.mayHaveRun && error !== scope.reason) call.runs--;
    if (scope.reason) this.#reply.reject(error);
    else this.#afterItems(() => this.#reply.reject(error));
  }

  // Apart from resolve, where its closure would cost every plain call an allocation.
  #endStream(result: unknown): void {
    this.#afterItems(() => this.#reply.resolve(result));
  }

  /** A stream ends when its reader gets there, however far ahead the transport has run. */
  #afterItems(settle: () => void): void {
    const reader = this.#request.sink as ItemReader<unknown> | undefined;
    const caughtUp = reader?.items.size && reader.caughtUp();
    if (!caughtUp) return settle();
    runTask<void>(this.#request.scope, (task) => forward(caughtUp, task)).then(
      settle,
      (reason: unknown) => this.#reply.reject(reason),
    );
  }
}
