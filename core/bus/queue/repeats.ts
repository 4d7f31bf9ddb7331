import type { Claim, StoredMessage } from '../../store/store';
import { readBody, writeError } from '../body';
import type { Catalog } from '../catalog';
import type { ConsumerPool } from '../durable/consumer-pool';
import type { BusEnvelope } from '../envelope';
import type { Travel } from '../selectors';

/** The durable name under which repeating messages wait. A user's name cannot contain a colon. */
export const REPEATS = 'callpost:repeat';

/** Stores one occurrence of a repeating message, and passes it on like any enqueued message. */
type EnqueueOccurrence = (envelope: BusEnvelope, message: StoredMessage) => Promise<void>;

/**
 * A repeating message is a delivery to {@link REPEATS} that is postponed for ever. Each time it falls
 * due, one process claims it and enqueues an occurrence. Missed occurrences are not made up for.
 */
export class Repeats {
  readonly #consumers: ConsumerPool;
  readonly #catalog: Catalog;
  readonly #enqueue: EnqueueOccurrence;
  #isStarted = false;

  constructor(consumers: ConsumerPool, catalog: Catalog, enqueue: EnqueueOccurrence) {
    this.#consumers = consumers;
    this.#catalog = catalog;
    this.#enqueue = enqueue;
  }

  start(): void {
    if (this.#isStarted || this.#consumers.store.refuses?.includes('repeat')) return;
    this.#isStarted = true;
    this.#consumers.consume({
      name: REPEATS,
      concurrency: 16,
      lease: 30_000,
      work: (claim) => this.#occur(claim),
    });
  }

  async #occur(claim: Claim): Promise<{ written: Promise<void> }> {
    const { id, topic, body, dueAt, expiresAt, priority } = claim.message;
    let read;
    try {
      read = readBody(this.#catalog, claim.message, body);
    } catch (error) {
      return { written: claim.bury(writeError(this.#catalog, error)) };
    }
    const { repeat: interval, travel } = read.fields as { repeat: number; travel?: Travel };
    const index = Math.max(0, Math.floor((Date.now() - dueAt) / interval));
    const time = dueAt + index * interval;
    const envelope = Object.assign(read.envelope, {
      madeId: `${id}#${index}`,
      madeTime: time,
      kind: read.envelope.kind ?? { name: topic, travel },
    });
    await this.#enqueue(envelope, {
      id: envelope.id,
      topic,
      time,
      body,
      priority,
      dueAt: time,
      expiresAt: expiresAt && expiresAt + index * interval,
      isKeyed: false,
    });
    return { written: claim.postpone(time + interval, 0) };
  }
}
