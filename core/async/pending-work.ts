/** Work that nobody awaits, noted so that a `close()` or a commit can wait for it. */
export class PendingWork {
  readonly #pending = new Set<Promise<unknown>>();
  readonly #onError: (error: unknown) => unknown;

  constructor(onError: (error: unknown) => unknown) {
    this.#onError = onError;
  }

  get size(): number {
    return this.#pending.size;
  }

  /** Notes work whose failure goes to `onError`. */
  add(work: PromiseLike<unknown>, onError = this.#onError): void {
    const tracked: Promise<unknown> = Promise.resolve(work)
      .catch(onError)
      .then(() => this.#pending.delete(tracked));
    this.#pending.add(tracked);
  }

  /** Notes work whose failure has a caller to go to, and gives it back. */
  watch<T>(work: Promise<T>): Promise<T> {
    this.add(work, () => {});
    return work;
  }

  /** Resolves when none is left, with those that are added meanwhile. */
  async settled(): Promise<void> {
    while (this.#pending.size > 0) await Promise.all(this.#pending);
  }
}
