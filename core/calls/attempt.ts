import type { ItemReader } from '../async/item-reader';
import { forward, runTask, type Reply } from '../async/task';
import type { CallRequest } from '../pipeline/request';
import { discountIfRefused } from '../pipeline/runs';

/** One trip through the dispatcher, for a stream or a call with interceptors. It counts as a run unless it is refused. */
export class Attempt implements Reply {
  readonly #request: CallRequest;
  readonly #reply: Reply;

  constructor(request: CallRequest, reply: Reply) {
    this.#request = request;
    this.#reply = reply;
  }

  resolve(result: unknown): void {
    if (this.#request.sink === undefined) this.#reply.resolve(result);
    else this.#endStream(result);
  }

  reject(error: unknown): void {
    const { call, scope } = this.#request;
    discountIfRefused(call, error, scope.reason);
    if (scope.reason) this.#reply.reject(error);
    else this.#afterItems(() => this.#reply.reject(error));
  }

  // Separate from `resolve`, where the closure would cost every plain call an allocation.
  #endStream(result: unknown): void {
    this.#afterItems(() => this.#reply.resolve(result));
  }

  /** A stream settles only when its reader has taken every item, however far ahead the transport is. */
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
