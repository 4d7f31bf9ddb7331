/** A priority queue that any member can leave. */
export class Heap<T> {
  readonly #precedes: (first: T, second: T) => boolean;
  readonly #items: T[] = [];
  readonly #positions = new Map<T, number>();

  constructor(precedes: (first: T, second: T) => boolean) {
    this.#precedes = precedes;
  }

  get first(): T | undefined {
    return this.#items[0];
  }

  /** A snapshot, in no order. */
  values(): T[] {
    return [...this.#items];
  }

  push(item: T): void {
    this.#settle(item, this.#items.length);
  }

  shift(): T | undefined {
    const { first } = this;
    if (first !== undefined) this.remove(first);
    return first;
  }

  remove(item: T): void {
    const position = this.#positions.get(item);
    if (position === undefined) return;
    this.#positions.delete(item);
    const last = this.#items.pop()!;
    if (last !== item) this.#settle(last, position);
  }

  /** Puts an item into the gap at `position`, which moves up or down to where the item belongs. */
  #settle(item: T, position: number): void {
    const items = this.#items;
    for (
      let parent;
      position > 0 && this.#precedes(item, items[(parent = (position - 1) >> 1)]!);
    ) {
      this.#put(items[parent]!, position);
      position = parent;
    }
    for (let child; (child = 2 * position + 1) < items.length; position = child) {
      if (child + 1 < items.length && this.#precedes(items[child + 1]!, items[child]!)) child++;
      if (!this.#precedes(items[child]!, item)) break;
      this.#put(items[child]!, position);
    }
    this.#put(item, position);
  }

  #put(item: T, position: number): void {
    this.#items[position] = item;
    this.#positions.set(item, position);
  }
}

/** The order of every queue: a higher priority first, and then the earlier. */
export function byPriority(first: Ranked, second: Ranked): boolean {
  return first.priority === second.priority
    ? first.order < second.order
    : first.priority > second.priority;
}

interface Ranked {
  readonly priority: number;
  readonly order: number;
}
