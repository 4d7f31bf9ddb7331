import { getOrCreate } from '../util/collections';
import { Heap } from '../util/heap';
import { HOLDERS_SAMPLE, describeHolders, storeFull, type Holder } from './errors';
import { NameQueue, isOver, type Delivery, type Entry } from './memory-entries';
import {
  REPEATS,
  keepTime,
  type DeliveryState,
  type StoreOptions,
  type StoredMessage,
} from './store';

/** The life of messages in the memory store, from arrival to removal. */
export class MemoryMessages {
  readonly entries = new Map<string, Entry>();
  readonly queues = new Map<string, NameQueue>();
  /** The unfinished messages that no name has taken. */
  readonly unclaimed = new Set<Entry>();
  /** The ids that `Store.hold` keeps. The bus's own limit bounds them, so `maxMessages` leaves them out. */
  readonly holds = new Set<string>();
  readonly #settings: Required<StoreOptions>;
  readonly #leaving = new Heap<Entry>((first, second) => first.removeAt < second.removeAt);
  readonly #expiring = new Heap<Entry>(
    (first, second) => first.message.expiresAt! < second.message.expiresAt!,
  );
  #order = 0;

  constructor(settings: Required<StoreOptions>) {
    this.#settings = settings;
  }

  /** Returns undefined if the message's id is taken. */
  insert(message: StoredMessage): Entry | undefined {
    const { maxMessages } = this.#settings;
    this.sweep();
    if (this.entries.has(message.id)) return undefined;
    if (this.entries.size - this.holds.size >= maxMessages)
      throw storeFull(`it holds maxMessages (${maxMessages}).${describeHolders(this.#holders())}`);
    const entry: Entry = {
      message,
      order: this.#order++,
      deliveries: new Map(),
      isFinished: false,
      removeAt: 0,
      fate: undefined,
    };
    this.entries.set(message.id, entry);
    if (message.expiresAt !== undefined) this.#expiring.push(entry);
    return entry;
  }

  /** Gives a message one delivery for each name. */
  address(entry: Entry, names: string[]): void {
    const { order, message } = entry;
    for (const name of names) {
      const delivery: Delivery = {
        entry,
        name,
        order,
        priority: message.priority,
        state: 'waiting',
        attempts: 0,
        error: undefined,
        wakeAt: 0,
        wasClaimed: false,
        wasAbandoned: false,
        isTentative: false,
        claim: undefined,
      };
      entry.deliveries.set(name, delivery);
      this.#leaving.remove(entry);
      this.unclaimed.delete(entry);
      this.move(delivery, 'waiting', message.dueAt);
    }
  }

  /** Keeps a message that no name collects, for the retention or while it is held. */
  leaveUnclaimed(entry: Entry): void {
    const { retention } = this.#settings;
    if (retention === 0 && !this.holds.has(entry.message.id)) return this.finishIfDone(entry);
    this.unclaimed.add(entry);
    if (retention > 0) this.#removeAt(entry, Math.max(entry.message.dueAt, Date.now()) + retention);
  }

  move(delivery: Delivery, state: DeliveryState, wakeAt = 0): void {
    const { ready, timed } = getOrCreate(this.queues, delivery.name, () => new NameQueue());
    ready.remove(delivery);
    timed.remove(delivery);
    Object.assign(delivery, { state, wakeAt, claim: undefined });
    if (state === 'delivering' || wakeAt > Date.now()) timed.push(delivery);
    else if (state === 'waiting') ready.push(delivery);
  }

  clearExpiry(entry: Entry): void {
    this.#expiring.remove(entry);
    entry.message = { ...entry.message, expiresAt: undefined };
  }

  dropDelivery(delivery: Delivery | undefined): boolean {
    if (!delivery) return false;
    this.move(delivery, 'done');
    delivery.entry.deliveries.delete(delivery.name);
    this.finishIfDone(delivery.entry);
    return true;
  }

  finishIfDone(entry: Entry): void {
    if (entry.isFinished || ![...entry.deliveries.values()].every(isOver)) return;
    const keep = keepTime(this.#settings, entry.message.isKeyed);
    entry.isFinished = true;
    this.unclaimed.delete(entry);
    if (keep > 0) this.#removeAt(entry, Date.now() + keep);
    else this.remove(entry);
  }

  /** Expires the waiting deliveries whose time is up, and removes the messages whose time is up. */
  sweep(): void {
    const now = Date.now();
    while (this.#expiring.first && this.#expiring.first.message.expiresAt! <= now) {
      const entry = this.#expiring.shift()!;
      for (const one of entry.deliveries.values())
        if (one.state === 'waiting' && one.name !== REPEATS) this.move(one, 'expired');
      this.finishIfDone(entry);
    }
    while (this.#leaving.first && this.#leaving.first.removeAt <= now)
      this.remove(this.#leaving.first);
  }

  remove(entry: Entry): void {
    const { id } = entry.message;
    for (const one of entry.deliveries.values()) if (!isOver(one)) this.move(one, 'done');
    this.#leaving.remove(entry);
    this.#expiring.remove(entry);
    this.unclaimed.delete(entry);
    if (this.entries.get(id) === entry) this.entries.delete(id);
  }

  #removeAt(entry: Entry, time: number): void {
    this.#leaving.remove(entry);
    entry.removeAt = time;
    this.#leaving.push(entry);
  }

  *#holders(): Iterable<Holder> {
    let left = HOLDERS_SAMPLE;
    for (const { deliveries, isFinished } of this.entries.values()) {
      if (left-- === 0) return;
      const open = [...deliveries.values()].filter((one) => !isOver(one));
      yield* open.length > 0 ? open : [{ state: isFinished ? 'done' : 'waiting' } as const];
    }
  }
}
