import type { Claim, Store, StoredMessage } from '../../store/store';
import { getOrCreate } from '../../util/collections';
import { readBody, writeError } from '../body';
import type { Catalog } from '../catalog';
import type { ConsumerPool } from '../durable/consumer-pool';
import type { BusEnvelope } from '../envelope';
import type { Travel } from '../selectors';

/** The durable name under which repeating messages wait. A user's name cannot contain a colon. */
export const REPEATS = 'callpost:repeat';

/** A bus, as the repeating messages that it has enqueued see it. */
interface Owner {
  isRunning(): boolean;
  /** Stores one occurrence, and passes it on like any enqueued message. */
  enqueue(envelope: BusEnvelope, message: StoredMessage): Promise<void>;
}

// Any bus on a store may claim an occurrence, but it has to travel from the bus that enqueued the message.
const ownersByStore = new WeakMap<Store, Map<string, Owner>>();

/**
 * A repeating message is a delivery to {@link REPEATS} that is postponed for ever. Each time it falls
 * due, one process claims it and enqueues an occurrence. Missed occurrences are not made up for.
 */
export class Repeats {
  readonly #consumers: ConsumerPool;
  readonly #catalog: Catalog;
  readonly #self: Owner;
  readonly #owners: Map<string, Owner>;
  readonly #owned = new Set<string>();
  #isStarted = false;

  constructor(consumers: ConsumerPool, catalog: Catalog, self: Owner) {
    this.#consumers = consumers;
    this.#catalog = catalog;
    this.#self = self;
    this.#owners = getOrCreate(ownersByStore, consumers.store, () => new Map());
  }

  /** Makes this bus the owner of a repeating message, while both last. */
  own(id: string): void {
    this.#owners.set(id, this.#self);
    this.#owned.add(id);
    this.start();
  }

  disown(ids: Iterable<string> = this.#owned): void {
    for (const id of ids) {
      if (this.#owned.delete(id) && this.#owners.get(id) === this.#self) this.#owners.delete(id);
    }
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
    const owner = this.#owners.get(id);
    await (owner?.isRunning() ? owner : this.#self).enqueue(envelope, {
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
