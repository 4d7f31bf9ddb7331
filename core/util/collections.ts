interface Table<K, V> {
  get(key: K): V | undefined;
  set(key: K, value: V): unknown;
}

/** The value under `key`, which is created and stored on first use. */
export function getOrCreate<K, V>(table: Table<K, V>, key: K, create: () => NoInfer<V>): V {
  let value = table.get(key);
  if (value === undefined) table.set(key, (value = create()));
  return value;
}

/** A value's place in a {@link List}. */
export interface ListNode<T> {
  readonly value: T;
  list: List<T> | undefined;
  previous: ListNode<T> | undefined;
  next: ListNode<T> | undefined;
}

/** A queue that any member can leave in constant time, without the hashing that a Set costs. */
export class List<T> {
  size = 0;
  first: ListNode<T> | undefined;
  #last: ListNode<T> | undefined;

  add(value: T): ListNode<T> {
    const place: ListNode<T> = { value, list: this, previous: this.#last, next: undefined };
    if (this.#last) this.#last.next = place;
    else this.first = place;
    this.size++;
    return (this.#last = place);
  }

  remove(place: ListNode<T>): void {
    const { previous, next } = place;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    place.list = place.previous = place.next = undefined;
    this.size--;
  }

  /** Takes out the oldest value. */
  shift(): T | undefined {
    const { first } = this;
    unlink(first);
    return first?.value;
  }

  /** A snapshot, which is safe to walk while members come and go. */
  values(): T[] {
    const values = [];
    for (let place = this.first; place; place = place.next) values.push(place.value);
    return values;
  }
}

/** Takes a value out of its list, if it is still listed. */
export function unlink<T>(place: ListNode<T> | undefined): void {
  place?.list?.remove(place);
}
