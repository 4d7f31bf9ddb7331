import { outsideTransaction } from '../../async/ambient-transaction';
import type { Store } from '../../store/store';
import { getOrCreate } from '../../util/collections';
import { Timer } from '../../util/timer';

/** Looks for other processes' messages on behalf of all the idle consumers of one store. */
export class Poller {
  readonly #store: Store;
  readonly #idle = new Map<string, Set<() => void>>();
  #timer: Timer | undefined;
  #isPolling = false;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Calls `wake` when a name may have work, until the returned function is called. */
  watch(name: string, wake: () => void): () => void {
    const waiting = getOrCreate(this.#idle, name, () => new Set()).add(wake);
    this.#schedule();
    return () => {
      if (waiting.delete(wake) && waiting.size === 0) this.#idle.delete(name);
      if (this.#idle.size > 0) return;
      this.#timer?.stop();
      this.#timer = undefined;
    };
  }

  #schedule(): void {
    if (this.#isPolling || this.#idle.size === 0) return;
    this.#timer ??= new Timer(
      this.#store.pollInterval,
      () => void outsideTransaction(() => this.#poll()),
    );
  }

  async #poll(): Promise<void> {
    this.#timer = undefined;
    this.#isPolling = true;
    // After a failure every consumer tries for itself, and so reports the fault to its own bus.
    const names = await this.#store.poll?.().catch(() => undefined);
    for (const name of names ?? this.#idle.keys()) this.#idle.get(name)?.forEach((wake) => wake());
    this.#isPolling = false;
    this.#schedule();
  }
}
