import type { StoredMessage } from '../../core/store/store';
import { isConnected } from '../../transports/nats/broker';
import { unlessFull } from './errors';
import type { Names } from './names';
import type { Streams } from './streams';

// Each question costs a request, so none is asked about a message this new. Another process's drop
// would be racing with the delivery anyway.
const FRESH_MS = 50;
// A broker that does not answer would hold each ordinary subscriber's message for a timeout.
const PAUSE_AFTER_FAULT_MS = 30_000;

/** How many messages this process has dropped, from any store. */
let drops = 0;

/** Tells a message that was dropped from one that has finished, since the queue has neither. */
export class Tombstones {
  readonly #streams: Streams;
  readonly #names: Names;
  #failedAt = -Infinity;

  constructor(streams: Streams, names: Names) {
    this.#streams = streams;
    this.#names = names;
  }

  async add(id: string, time: number): Promise<void> {
    drops++;
    await this.#streams.put(this.#streams.subject('keys', 'dropped', id), time).catch(unlessFull);
  }

  /** Implements `Store.watch`. `isUnclaimed` says that no name collected the message when it was added. */
  watch({ id, topic, time }: StoredMessage, isUnclaimed: boolean): () => false | Promise<boolean> {
    const streams = this.#streams;
    const [addedAt, dropsBefore] = [performance.now(), drops];
    const isRetained = () => isUnclaimed && Date.now() < time + streams.layout.retention;
    const wasRemoved = async () => {
      if (isRetained() && (await streams.last('unclaimed', id))) return false;
      if ((await streams.last('keys', 'dropped', id))?.json() === time) return true;
      // A purge and callpost 1.0.0 leave no tombstone. But a message that no name collects cannot have finished.
      return isRetained() && (await this.#names.read()).namesFor(topic).length === 0;
    };
    return () => {
      const now = performance.now();
      if (drops === dropsBefore && now - addedAt < FRESH_MS) return false;
      if (!isConnected(streams.connection) || now - this.#failedAt < PAUSE_AFTER_FAULT_MS)
        return false;
      return wasRemoved().catch(() => ((this.#failedAt = performance.now()), false));
    };
  }
}
