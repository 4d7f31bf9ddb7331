import { MessagingError } from '../errors/messaging-error';
import { quote } from '../util/text';
import { ItemReader } from './item-reader';
import type { SingleUse } from './stream-source';

/** What the reader of a {@link RemoteStream} does. */
export interface ReaderEvents {
  /** The reader asks for its first item. */
  onStart(): void;
  onRead?(): void;
  /** No further item will be taken: the stream has ended, was left or was cut short. */
  onOver(): void;
}

/**
 * A stream that is a value of a message or a result, at the end that reads it. It looks complete only
 * if its source has ended and every item was read. Otherwise each further read rejects.
 */
export class RemoteStream implements SingleUse {
  /** What the user gets: a web stream, or an async iterator. */
  readonly value: object;
  readonly reader: ItemReader<unknown>;
  isUsed = false;
  #events: ReaderEvents | undefined;
  #hasEnded = false;
  #failure: { error: unknown } | undefined;

  constructor(isWeb: boolean, events: ReaderEvents) {
    this.#events = events;
    this.reader = new ItemReader(() => void events.onStart());
    const iterator: AsyncIterableIterator<unknown> = {
      next: () => this.#next(),
      return: () => {
        this.isUsed = true;
        this.#finish();
        return this.reader.return();
      },
      [Symbol.asyncIterator]: () => iterator,
    };
    this.value = isWeb && typeof ReadableStream === 'function' ? asWebStream(iterator) : iterator;
  }

  /** Ends the stream after the items that are waiting, with an error if one is given. */
  end(failure?: { error: unknown }): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#failure = failure;
    this.reader.end();
  }

  /** Fails the stream at once, unless it is complete. The items that are waiting are dropped. */
  cutShort(error: unknown): void {
    if (!this.#hasEnded || this.reader.items.size > 0) this.#failure ??= { error };
    this.#hasEnded = true;
    this.reader.abort();
    this.#finish();
  }

  async #next(): Promise<IteratorResult<unknown>> {
    this.isUsed = true;
    const read = this.reader.next();
    this.#events?.onRead?.();
    const step = await read;
    if (!step.done) return step;
    this.#finish();
    if (this.#failure) throw this.#failure.error;
    return step;
  }

  #finish(): void {
    const events = this.#events;
    this.#events = undefined;
    events?.onOver();
  }
}

/** The error of reading a message's stream after its call has ended. */
export function outlivedCall(type: string): MessagingError {
  const text = `A stream in the message of ${quote(type)} has ended with its call. Read it before the handler returns.`;
  return new MessagingError('cancelled', text, { mayHaveRun: true });
}

function asWebStream(iterator: AsyncIterator<unknown>): ReadableStream<unknown> {
  let isCancelled = false;
  return new ReadableStream(
    {
      async pull(controller) {
        const step = await iterator.next();
        if (isCancelled) return;
        if (step.done) controller.close();
        else controller.enqueue(step.value);
      },
      async cancel() {
        isCancelled = true;
        await iterator.return?.();
      },
    },
    // Nothing is read until the user reads.
    { highWaterMark: 0 },
  );
}
