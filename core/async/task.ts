import { MessagingError } from '../errors/messaging-error';
import { quote } from '../util/text';
import { Timer } from '../util/timer';
import { onAbort } from './abort';
import { CancelScope } from './cancel-scope';

/** Where the outcome of a call goes. Only the first outcome counts. */
export interface Reply<Result = unknown> {
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/**
 * Work that settles exactly once: with its outcome, or early when it is cancelled.
 * Settling stops the task's timer and removes its listeners.
 */
export class Task<Result = unknown> extends CancelScope implements Reply<Result> {
  declare private reply: Reply<Result> | undefined;
  declare private parent: CancelScope | undefined;
  declare private timer: Timer | undefined;
  declare private cleanups: (() => void)[] | undefined;

  constructor(reply: Reply<Result>) {
    super();
    this.reply = reply;
    this.parent = this.timer = this.cleanups = undefined;
  }

  get isSettled(): boolean {
    return this.reply === undefined;
  }

  /** Cancels this task along with `parent`. */
  follow(parent: CancelScope | undefined): this {
    (this.parent = parent)?.lead(this);
    return this;
  }

  /** Runs `action` after `ms`, unless the task has settled by then. */
  after(ms: number, action: () => void): void {
    if (this.reply) this.timer = new Timer(ms, action);
  }

  /** Cancels this task with `timeout` after `ms`. */
  limitTo(ms: number, type: string): void {
    this.after(ms, () =>
      this.cancel(new MessagingError('timeout', `${quote(type)} timed out after ${ms} ms.`)),
    );
  }

  /** Cancels this task with `cancelled` when `signal` aborts. */
  obey(signal: AbortSignal, type: string): void {
    this.finally(onAbort(signal, () => this.cancel(cancelled(type, signal.reason))));
  }

  /** Runs `cleanup` when the task settles, or now if it has. */
  finally(cleanup: () => void): void {
    if (this.reply) (this.cleanups ??= []).push(cleanup);
    else cleanup();
  }

  resolve(result: Result): void {
    this.finish()?.resolve(result);
  }

  reject(error: unknown): void {
    this.fail(error);
  }

  override cancel(reason: MessagingError): void {
    super.cancel(reason);
    this.fail(reason);
  }

  /** Settles with an error, whether the work has failed or was cancelled. */
  protected fail(error: unknown): void {
    this.finish()?.reject(error);
  }

  /** Cleans up and returns the reply. Returns undefined if the task has settled already. */
  protected finish(): Reply<Result> | undefined {
    const reply = this.reply;
    if (!reply) return undefined;
    this.reply = undefined;
    this.parent?.release(this);
    this.timer?.stop();
    if (this.cleanups !== undefined) for (const cleanup of this.cleanups.splice(0)) cleanup();
    this.close();
    return reply;
  }
}

/** The error of a call that its caller gave up. */
export function cancelled(type: string, cause?: unknown): MessagingError {
  const text = `${quote(type)} was cancelled by its caller.`;
  return new MessagingError('cancelled', text, cause === undefined ? {} : { cause });
}

/**
 * Runs `start` with a task that follows `parent`, and returns the task's outcome. If `parent` is
 * cancelled already, `start` does not run.
 */
export function runTask<Result>(
  parent: CancelScope | undefined,
  start: (task: Task<Result>) => void,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const task = new Task<Result>({ resolve, reject }).follow(parent);
    if (!task.reason) start(task);
  });
}

/** Settles `reply` as `promise` settles. */
export function forward<Result>(promise: PromiseLike<Result>, reply: Reply<Result>): void {
  promise.then(
    (result) => reply.resolve(result),
    (error: unknown) => reply.reject(error),
  );
}

/** Waits for `ms`, and rejects as soon as `scope` is cancelled. */
export function sleep(ms: number, scope?: CancelScope): Promise<void> {
  return runTask(scope, (task) => task.after(ms, () => task.resolve()));
}
