import { MessagingError, restate } from '../../core/errors/messaging-error';
import type { StoredMessage } from '../../core/store/store';
import { quote } from '../../core/util/text';
import { tokenOf } from '../../transports/nats/subjects';
import { Capacity } from './capacity';
import { isFull } from './errors';
import type { Names } from './names';
import { messageIn } from './records';
import type { Streams } from './streams';

/** Takes messages into the queue, with one copy for each name, or into `unclaimed` until a name wants them. */
export class Addressing {
  /** Whether `unclaimed` may hold a message that a name collects, as after a crash or on a full queue. */
  mayHaveLeftovers = true;
  readonly #streams: Streams;
  readonly #names: Names;
  readonly #capacity: Capacity;

  constructor(streams: Streams, names: Names) {
    this.#streams = streams;
    this.#names = names;
    this.#capacity = new Capacity(streams);
  }

  /** Implements `Store.add`. `onUnclaimed` runs for a message that no name collects. */
  async add(
    message: StoredMessage,
    onUnclaimed?: () => Promise<void>,
  ): Promise<string[] | undefined> {
    const streams = this.#streams;
    const { id, topic, isKeyed } = message;
    if (!streams.fits(message, true)) {
      const text = `${quote(topic)} goes past the broker's max_payload, less 2 KiB.`;
      throw new MessagingError('too_large', text);
    }
    if (isKeyed && (await streams.last('keys', id))) return undefined;
    let names = (await this.#names.read()).namesFor(topic);
    const isNew = await (names.length > 0
      ? this.#address(message, names, isKeyed)
      : this.#put(streams.subject('unclaimed', id), message, isKeyed && tokenOf(id)));
    try {
      if (isNew && names.length === 0)
        names = await (onUnclaimed?.().then(() => []) ?? this.#lateNamesFor(topic));
      // The key is written last, or a crash in between would leave the key taken and the message lost.
      if (isKeyed) await streams.put(streams.subject('keys', id), message.time);
    } catch (error) {
      throw mayBeStored(error);
    }
    return isNew ? names : undefined;
  }

  /** Moves the messages in `unclaimed` to the names that now collect them. */
  async adoptUnclaimed(): Promise<void> {
    this.mayHaveLeftovers = false;
    try {
      const index = await this.#names.read();
      for await (const found of this.#streams.scan('unclaimed')) {
        const message = messageIn(found);
        const names = index.namesFor(message.topic);
        if (names.length === 0) continue;
        await this.#address(message, names, true);
        await this.#streams.remove('unclaimed', found);
      }
    } catch (error) {
      this.mayHaveLeftovers = true;
      // A full queue has to be drained first, and the next pull tries again.
      if (!isFull(error)) throw error;
    }
  }

  /** A name that was registered meanwhile may have scanned `unclaimed` before the message arrived. */
  async #lateNamesFor(topic: string): Promise<string[]> {
    const names = (await this.#names.read()).namesFor(topic);
    if (names.length > 0) await this.adoptUnclaimed();
    return names;
  }

  /** Queues a copy of the message for each name, and returns whether any copy is new. */
  async #address(
    message: StoredMessage,
    names: string[],
    isDeduplicated: boolean,
  ): Promise<boolean> {
    const subjects = names.map((name) => this.#streams.subject('queue', name, message.id));
    const copies = subjects.map((subject) =>
      this.#put(subject, message, isDeduplicated && subject),
    );
    const outcomes = await Promise.allSettled(copies);
    const isRefused = (one: PromiseSettledResult<boolean>) =>
      one.status === 'rejected' && !(one.reason as MessagingError).mayHaveRun;
    // One name's copy may be stored though another's has failed.
    const fail = (error: unknown) =>
      Promise.reject(outcomes.every(isRefused) ? error : mayBeStored(error));
    return (await Promise.all(copies).catch(fail)).includes(true);
  }

  #put(subject: string, message: StoredMessage, msgID: string | false): Promise<boolean> {
    return this.#capacity.withRoom(async () =>
      msgID
        ? this.#streams.putOnce(subject, message, msgID)
        : !!(await this.#streams.put(subject, message)),
    );
  }
}

function mayBeStored(error: unknown): unknown {
  return error instanceof MessagingError ? restate(error, true) : error;
}
