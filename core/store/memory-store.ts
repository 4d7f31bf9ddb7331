import type { Match } from '../messages/match';
import { TopicIndex } from '../messages/topic-index';
import { getOrCreate } from '../util/collections';
import { Heap } from '../util/heap';
import { randomKey } from '../util/ids';
import { warnOfUnknownOptions } from '../util/options';
import { NameQueue, snapshotOf, type Delivery, type Entry } from './memory-entries';
import {
  STORE_OPTIONS,
  keepTime,
  storeFull,
  storeSettings,
  type Claim,
  type DeliveryState,
  type Store,
  type StoreOptions,
  type StoredEntry,
  type StoredMessage,
} from './store';

/**
 * Makes a store in this process's memory: a bus's default, which is lost with the process.
 *
 * @example
 * const bus = new MessageBus({ store: memoryStore({ keepFinished: 60_000 }) });
 */
export function memoryStore(options: StoreOptions = {}): Store {
  warnOfUnknownOptions('memoryStore', options, STORE_OPTIONS);
  return new MemoryStore(storeSettings(options, { retention: 0, maxMessages: 1_000_000 }));
}

/* eslint-disable @typescript-eslint/require-await -- the contract is async, and a throw must be a rejection */
class MemoryStore implements Store {
  readonly id = randomKey();
  readonly keepsFinished: boolean;
  readonly isVolatile = true;
  readonly pollInterval = Infinity;
  readonly #settings: Required<StoreOptions>;
  readonly #entries = new Map<string, Entry>();
  readonly #queues = new Map<string, NameQueue>();
  readonly #leaving = new Heap<Entry>((first, second) => first.removeAt < second.removeAt);
  readonly #subscribed = new TopicIndex<NameQueue>();
  /** The unfinished messages that no name has taken. */
  readonly #unclaimed = new Set<Entry>();
  /** The ids that `hold` keeps. The bus's own limit bounds them, so `maxMessages` leaves them out. */
  readonly #holds = new Set<string>();
  #order = 0;

  constructor(settings: Required<StoreOptions>) {
    this.#settings = settings;
    this.keepsFinished = settings.keepFinished > 0;
  }

  async register(filters: ReadonlyMap<string, readonly Match[]>): Promise<void> {
    this.#sweep();
    for (const [name, filter] of filters) this.#setFilter(this.#queueOf(name), filter);
    for (const entry of this.#unclaimed) this.#address(entry, this.#namesFor(entry.message));
  }

  async unregister(name: string): Promise<void> {
    for (const entry of this.#entries.values()) this.#dropDelivery(entry.deliveries.get(name));
    this.#setFilter(this.#queueOf(name), []);
    this.#queues.delete(name);
  }

  async add(message: StoredMessage, to?: string): Promise<string[] | undefined> {
    const entry = this.#insert(message);
    if (!entry) return undefined;
    const names = to === undefined ? this.#namesFor(message) : [to];
    const { retention } = this.#settings;
    if (names.length > 0) {
      this.#address(entry, names);
    } else if (retention > 0 || this.#holds.has(message.id)) {
      this.#unclaimed.add(entry);
      if (retention > 0) this.#removeAt(entry, Math.max(message.dueAt, Date.now()) + retention);
    } else {
      this.#finish(entry);
    }
    return names;
  }

  hold(id: string): () => void {
    if (this.#settings.retention > 0 || this.#entries.has(id)) return () => {};
    this.#holds.add(id);
    return () => void (this.#holds.delete(id) && this.markReceived(id));
  }

  async record(message: StoredMessage): Promise<void> {
    const entry = this.#insert(message);
    if (entry) this.#finish(entry);
  }

  async markReceived(id: string): Promise<void> {
    const entry = this.#entries.get(id);
    if (entry?.deliveries.size === 0 && !entry.isFinished) this.#finish(entry);
  }

  async claim(name: string, limit: number, lease: number, take: (claim: Claim) => void) {
    const queue = this.#queues.get(name);
    if (!queue) return undefined;
    for (let due; (due = queue.timed.first) && due.wakeAt <= Date.now();) {
      due.wasAbandoned ||= due.state === 'delivering';
      this.#move(due, 'waiting');
    }
    for (let next; limit-- > 0 && (next = queue.ready.first);) take(this.#claim(next, lease));
    return queue.timed.first?.wakeAt;
  }

  async find(id: string): Promise<StoredEntry | undefined> {
    this.#sweep();
    const entry = this.#entries.get(id);
    return entry && snapshotOf(entry);
  }

  async *list(state: 'done' | 'dead'): AsyncIterable<StoredEntry> {
    this.#sweep();
    for (const entry of [...this.#entries.values()].map(snapshotOf)) {
      if (state === 'done' ? entry.isFinished : entry.deliveries.some((one) => one.state === state))
        yield entry;
    }
  }

  async replay(id: string, name?: string): Promise<boolean> {
    const all = [...(this.#entries.get(id)?.deliveries.values() ?? [])];
    const dead = all.filter((one) => one.state === 'dead' && one.name === (name ?? one.name));
    for (const delivery of dead)
      this.#move(Object.assign(delivery, { attempts: 0, wasAbandoned: false }), 'waiting');
    for (const { entry } of dead) entry.message = { ...entry.message, expiresAt: undefined };
    return dead.length > 0;
  }

  async drop(id: string, name?: string): Promise<boolean> {
    const entry = this.#entries.get(id);
    if (name !== undefined) return this.#dropDelivery(entry?.deliveries.get(name));
    for (const delivery of entry?.deliveries.values() ?? []) this.#move(delivery, 'done');
    if (entry) this.#remove(entry);
    return entry !== undefined;
  }

  #claim(delivery: Delivery, lease: number): Claim {
    const { entry, wasAbandoned } = delivery;
    const ifHeld = async (change: () => void) => void (delivery.claim === claim && change());
    const hold = () => {
      this.#move(delivery, 'delivering', Date.now() + lease);
      delivery.claim = claim;
    };
    const claim: Claim = {
      message: entry.message,
      attempts: wasAbandoned ? delivery.attempts : ++delivery.attempts,
      wasAbandoned,
      begin: () => ifHeld(() => delivery.attempts++),
      extend: () => ifHeld(hold),
      finish: async (state) => {
        // An acknowledgement counts even after the lease has run out: the work is done.
        if (delivery.state !== 'waiting' && delivery.state !== 'delivering') return;
        this.#move(delivery, state);
        this.#finishIfDone(entry);
      },
      postpone: (at, attempts, error = delivery.error) =>
        ifHeld(() =>
          this.#move(
            Object.assign(delivery, { attempts, error, wasAbandoned: false }),
            'waiting',
            at,
          ),
        ),
      bury: (error) => ifHeld(() => this.#move(Object.assign(delivery, { error }), 'dead')),
    };
    hold();
    return claim;
  }

  #move(delivery: Delivery, state: DeliveryState, wakeAt = 0): void {
    const { ready, timed } = this.#queueOf(delivery.name);
    ready.remove(delivery);
    timed.remove(delivery);
    Object.assign(delivery, { state, wakeAt, claim: undefined });
    if (state === 'delivering' || wakeAt > Date.now()) timed.push(delivery);
    else if (state === 'waiting') ready.push(delivery);
  }

  #insert(message: StoredMessage): Entry | undefined {
    const { maxMessages } = this.#settings;
    this.#sweep();
    if (this.#entries.has(message.id)) return undefined;
    if (this.#entries.size - this.#holds.size >= maxMessages)
      throw storeFull(`it holds maxMessages (${maxMessages}).`);
    const entry = {
      message,
      order: this.#order++,
      deliveries: new Map(),
      isFinished: false,
      removeAt: 0,
    };
    this.#entries.set(message.id, entry);
    return entry;
  }

  #address(entry: Entry, names: string[]): void {
    const { order, message } = entry;
    for (const name of names) {
      const fresh = {
        attempts: 0,
        error: undefined,
        wakeAt: 0,
        wasAbandoned: false,
        claim: undefined,
      };
      const delivery: Delivery = {
        entry,
        name,
        order,
        priority: message.priority,
        state: 'waiting',
        ...fresh,
      };
      entry.deliveries.set(name, delivery);
      this.#leaving.remove(entry);
      this.#unclaimed.delete(entry);
      this.#move(delivery, 'waiting', message.dueAt);
    }
  }

  #dropDelivery(delivery: Delivery | undefined): boolean {
    if (!delivery) return false;
    this.#move(delivery, 'done');
    delivery.entry.deliveries.delete(delivery.name);
    this.#finishIfDone(delivery.entry);
    return true;
  }

  #finishIfDone(entry: Entry): void {
    const isOver = ({ state }: Delivery) => state === 'done' || state === 'expired';
    if (!entry.isFinished && [...entry.deliveries.values()].every(isOver)) this.#finish(entry);
  }

  #finish(entry: Entry): void {
    entry.isFinished = true;
    this.#unclaimed.delete(entry);
    this.#removeAt(entry, Date.now() + keepTime(this.#settings, entry.message.isKeyed));
    this.#sweep();
  }

  #removeAt(entry: Entry, time: number): void {
    this.#leaving.remove(entry);
    entry.removeAt = time;
    this.#leaving.push(entry);
  }

  #sweep(): void {
    while (this.#leaving.first && this.#leaving.first.removeAt <= Date.now()) {
      this.#remove(this.#leaving.first);
    }
  }

  #remove(entry: Entry): void {
    this.#leaving.remove(entry);
    this.#unclaimed.delete(entry);
    this.#entries.delete(entry.message.id);
  }

  #setFilter(queue: NameQueue, filter: readonly Match[]): void {
    for (const match of queue.filter) this.#subscribed.remove(match, queue);
    for (const match of (queue.filter = filter)) this.#subscribed.add(match, queue);
  }

  #namesFor({ topic }: StoredMessage): string[] {
    return [...this.#subscribed.covering(topic)]
      .sort((first, second) => first.order - second.order)
      .map(({ name }) => name);
  }

  #queueOf(name: string): NameQueue {
    return getOrCreate(this.#queues, name, () => new NameQueue(name, this.#order++));
  }
}
