import { List, unlink } from '../util/collections';
import type { CancelScope } from './cancel-scope';
import { runTask, type Task } from './task';

/** Lets so many in at once, and the rest in the order of their coming. */
export class Semaphore {
  readonly #waiting = new List<Task<boolean>>();
  #free: number;

  constructor(count: number) {
    this.#free = count;
  }

  /** How many would be waiting if one more came. */
  get queueLengthWithOneMore(): number {
    return this.#free > 0 ? 0 : this.#waiting.size + 1;
  }

  /** Gives true with a slot, or false after `patience` ms. Rejects if `scope` is cancelled meanwhile. */
  acquire(scope: CancelScope | undefined, patience = Infinity): true | Promise<boolean> {
    if (this.#free > 0) {
      this.#free--;
      return true;
    }
    return runTask(scope, (turn) => {
      const place = this.#waiting.add(turn);
      turn.finally(() => unlink(place));
      turn.after(patience, () => turn.resolve(false));
    });
  }

  /** The slot passes straight to the next in line, so that no newcomer can take it first. */
  release(): void {
    if (this.#waiting.first) this.#waiting.first.value.resolve(true);
    else this.#free++;
  }
}
