import { List } from '../util/collections';
import type { Reply } from './task';

/** Where the items of a stream go. They travel beside the interceptor chain. */
export interface Sink {
  /** Whether an item has passed, after which the call cannot be repeated. */
  readonly started: boolean;
  /** Takes an item. Returns a promise if the producer has to wait (backpressure). */
  push(item: unknown): Promise<void> | undefined;
}

const DONE = { done: true, value: undefined } as const;

/**
 * Turns pushed items into an async iterator. Unlike a generator, it can be left while a read is
 * pending. `start` runs on the first read, and returns the function to call if the reader leaves early.
 */
export class ItemReader<Item> implements AsyncIterableIterator<Item>, Sink {
  started = false;
  readonly items = new List<Item>();
  readonly #reads = new List<Reply<IteratorResult<Item>>>();
  #start: (() => (() => void) | undefined) | undefined;
  #onLeave: (() => void) | undefined;
  #ended = false;
  #failure: { error: unknown } | undefined;
  #demand: Promise<void> | undefined;
  #onDemand: (() => void) | undefined;

  constructor(start: () => (() => void) | undefined) {
    this.#start = start;
  }

  /** Whether a read is pending. */
  get isWaiting(): boolean {
    return this.#reads.size > 0;
  }

  push(item: Item): Promise<void> | undefined {
    if (this.#ended) return undefined;
    this.started = true;
    const read = this.#reads.shift();
    if (read) read.resolve({ done: false, value: item });
    else this.items.add(item);
    return this.caughtUp();
  }

  /**
   * Resolves when the reader has taken every item and asks for more. Undefined if that is so
   * already.
   */
  caughtUp(): Promise<void> | undefined {
    if (this.#ended || this.#reads.size > 0) return undefined;
    return (this.#demand ??= new Promise((resolve) => (this.#onDemand = resolve)));
  }

  /** Ends the stream after the items that are waiting, with an error if one is given. */
  end(failure?: { error: unknown }): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#failure = failure;
    this.#start = this.#onLeave = undefined;
    this.#signalDemand();
    for (let read; (read = this.#reads.shift());) this.#finish(read);
  }

  /** Ends the stream at once: the items that are waiting are dropped. */
  abort(failure?: { error: unknown }): void {
    while (this.items.size > 0) this.items.shift();
    this.end(failure);
  }

  next(): Promise<IteratorResult<Item>> {
    if (this.items.size > 0) {
      return Promise.resolve({ done: false, value: this.items.shift() as Item });
    }
    return new Promise((resolve, reject) => {
      if (this.#ended) return this.#finish({ resolve, reject });
      this.#reads.add({ resolve, reject });
      this.#signalDemand();
      const start = this.#start;
      this.#start = undefined;
      if (start) this.#onLeave = start();
    });
  }

  return(): Promise<IteratorResult<Item>> {
    const onLeave = this.#onLeave;
    this.abort();
    this.#failure = undefined;
    onLeave?.();
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  #signalDemand(): void {
    this.#onDemand?.();
    this.#demand = this.#onDemand = undefined;
  }

  #finish(read: Reply<IteratorResult<Item>>): void {
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) read.reject(failure.error);
    else read.resolve(DONE);
  }
}
