import { List, unlink } from '../util/collections';
import type { CancelScope } from './cancel-scope';
import { runTask, type Task } from './task';

/** Hands out a fixed number of permits. Waiters are served first come, first served. */
export class Semaphore {
  readonly #waiting = new List<Task<boolean>>();
  #free: number;

  constructor(count: number) {
    this.#free = count;
  }

  /** How many callers would be waiting after one more `acquire`. */
  get queueLengthWithOneMore(): number {
    return this.#free > 0 ? 0 : this.#waiting.size + 1;
  }

  /**
   * Returns true with a permit, or false after `patience` ms. Rejects if `scope` is cancelled
   * first.
   */
  acquire(scope: CancelScope | undefined, patience = Infinity): true | Promise<boolean> {
    if (this.#free > 0) {
      this.#free--;
      return true;
    }
    return runTask(scope, (waiter) => {
      const place = this.#waiting.add(waiter);
      waiter.finally(() => unlink(place));
      waiter.after(patience, () => waiter.resolve(false));
    });
  }

  /** The permit passes straight to the next waiter, so that no newcomer can take it first. */
  release(): void {
    if (this.#waiting.first) this.#waiting.first.value.resolve(true);
    else this.#free++;
  }
}
