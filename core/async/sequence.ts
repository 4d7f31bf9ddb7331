import { isThenable } from '../util/assertions';

/** Keeps values in their order, though some of them come as promises. */
export class Sequence {
  #last: Promise<unknown> | undefined;

  /** Returns the value itself if none is pending. Otherwise returns a promise that settles in its turn. */
  inTurn<Value>(value: Value | Promise<Value>): Value | Promise<Value> {
    if (!this.#last && !isThenable(value)) return value;
    const turn = Promise.allSettled([this.#last, value]).then(() => value);
    const last = (this.#last = Promise.allSettled([turn]).then(() => {
      if (this.#last === last) this.#last = undefined;
    }));
    return turn;
  }
}
