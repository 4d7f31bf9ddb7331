/** Counts work that nobody awaits, so that a `close()` or a commit can wait for all of it. */
export class PendingWork {
  size = 0;
  /** How much work has ever begun. */
  begun = 0;
  readonly #onError: (error: unknown) => unknown;
  readonly #waiters: (() => void)[] = [];

  constructor(onError: (error: unknown) => unknown) {
    this.#onError = onError;
  }

  /** Counts one piece of work, until `end()`. */
  begin(): void {
    this.size++;
    this.begun++;
  }

  end(): void {
    if (--this.size === 0) for (const resolve of this.#waiters.splice(0)) resolve();
  }

  readonly #end = (): void => this.end();

  /** Counts a promise whose failure goes to `onError`. */
  add(work: PromiseLike<unknown>, onError = this.#onError): void {
    this.begin();
    void Promise.resolve(work).then(this.#end, async (error: unknown) => {
      try {
        await onError(error);
      } finally {
        this.end();
      }
    });
  }

  /** Counts a promise whose failure the caller handles, and returns that promise. */
  watch<T>(work: Promise<T>): Promise<T> {
    this.add(work, () => {});
    return work;
  }

  /** Resolves when no work is left, including work that is added meanwhile. */
  async settled(): Promise<void> {
    while (this.size > 0) await new Promise<void>((resolve) => this.#waiters.push(resolve));
  }
}
