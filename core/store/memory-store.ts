import { randomKey } from '../util/ids';
import { warnOfUnknownOptions } from '../util/options';
import { claimFrom } from './memory-claims';
import { isUntried, snapshotOf, type Entry } from './memory-entries';
import { MemoryMessages } from './memory-messages';
import { NameIndex } from './name-index';
import {
  STORE_OPTIONS,
  storeSettings,
  type Claim,
  type ClaimOptions,
  type Filters,
  type MergeFilter,
  type PickTime,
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
  readonly #retention: number;
  readonly #messages: MemoryMessages;
  readonly #names = new NameIndex();
  /** For each repeating message, the occurrences that may still be delivered. */
  readonly #occurrences = new WeakMap<Entry, Entry[]>();

  constructor(settings: Required<StoreOptions>) {
    this.#retention = settings.retention;
    this.#messages = new MemoryMessages(settings);
    this.keepsFinished = settings.keepFinished > 0;
  }

  async register(filters: Filters, merge?: MergeFilter): Promise<void> {
    const messages = this.#messages;
    messages.sweep();
    for (const [name, filter] of this.#names.changesFor(filters, merge))
      this.#names.set(name, filter);
    for (const entry of messages.unclaimed)
      messages.address(entry, this.#names.namesFor(entry.message.topic));
  }

  async filters(): Promise<Filters> {
    return this.#names.filters;
  }

  async unregister(name: string): Promise<void> {
    const messages = this.#messages;
    for (const { deliveries } of messages.entries.values())
      messages.dropDelivery(deliveries.get(name));
    this.#names.delete(name);
    messages.queues.delete(name);
  }

  async add(message: StoredMessage, to?: string): Promise<string[] | undefined> {
    const messages = this.#messages;
    const series = message.series === undefined ? undefined : messages.entries.get(message.series);
    if (message.series !== undefined && !series) return undefined;
    const entry = messages.insert(message);
    if (!entry) return undefined;
    const names = to === undefined ? this.#names.namesFor(message.topic) : [to];
    const open = series ? this.#namesWithoutOccurrence(series, entry, names) : names;
    if (open.length > 0) messages.address(entry, open);
    else if (names.length > 0) messages.finishIfDone(entry);
    else messages.leaveUnclaimed(entry);
    return names;
  }

  watch({ id, series }: StoredMessage): (() => boolean) | undefined {
    const [own, ofSeries] = [
      this.#fateOf(id),
      series === undefined ? series : this.#fateOf(series),
    ];
    return (own ?? ofSeries) && (() => !!(own?.wasDropped || ofSeries?.wasDropped));
  }

  hold(id: string): () => void {
    const { entries, holds } = this.#messages;
    if (this.#retention > 0 || entries.has(id)) return () => {};
    holds.add(id);
    return () => void (holds.delete(id) && this.markReceived(id));
  }

  async record(message: StoredMessage): Promise<void> {
    const entry = this.#messages.insert(message);
    if (entry) this.#messages.finishIfDone(entry);
  }

  async markReceived(id: string): Promise<void> {
    const entry = this.#messages.entries.get(id);
    if (entry?.deliveries.size === 0) this.#messages.finishIfDone(entry);
  }

  async claim(
    name: string,
    limit: number,
    lease: number,
    take: (claim: Claim) => void,
    options: ClaimOptions = {},
  ) {
    const queue = this.#messages.queues.get(name);
    if (!queue) return undefined;
    for (const claim of claimFrom(this.#messages, queue, limit, lease, options)) take(claim);
    return queue.timed.first?.wakeAt;
  }

  async reschedule(name: string, pick: PickTime) {
    for (const one of this.#messages.queues.get(name)?.timed.values() ?? [])
      if (one.state === 'waiting')
        this.#messages.move(one, 'waiting', pick(one.entry.message, one.wakeAt, one.wasClaimed));
  }

  async find(id: string): Promise<StoredEntry | undefined> {
    this.#messages.sweep();
    const entry = this.#messages.entries.get(id);
    return entry && snapshotOf(entry);
  }

  async *list(state: 'done' | 'dead'): AsyncIterable<StoredEntry> {
    this.#messages.sweep();
    for (const entry of [...this.#messages.entries.values()].map(snapshotOf)) {
      if (state === 'done' ? entry.isFinished : entry.deliveries.some((one) => one.state === state))
        yield entry;
    }
  }

  async replay(id: string, name?: string): Promise<boolean> {
    const all = [...(this.#messages.entries.get(id)?.deliveries.values() ?? [])];
    const dead = all.filter((one) => one.state === 'dead' && one.name === (name ?? one.name));
    for (const delivery of dead) {
      this.#messages.move(Object.assign(delivery, { attempts: 0, wasAbandoned: false }), 'waiting');
      this.#messages.clearExpiry(delivery.entry);
    }
    return dead.length > 0;
  }

  async drop(id: string, name?: string): Promise<boolean> {
    const messages = this.#messages;
    const entry = messages.entries.get(id);
    if (name !== undefined) return messages.dropDelivery(entry?.deliveries.get(name));
    if (!entry) return false;
    for (const occurrence of this.#occurrences.get(entry) ?? []) {
      if (messages.unclaimed.has(occurrence)) messages.remove(occurrence);
      for (const one of occurrence.deliveries.values())
        if (one.state === 'waiting') messages.dropDelivery(one);
    }
    if (entry.fate) entry.fate.wasDropped = true;
    messages.remove(entry);
    return true;
  }

  /** Returns the names that have no earlier occurrence waiting. An unclaimed one gives way to the new one. */
  #namesWithoutOccurrence(series: Entry, entry: Entry, names: string[]): string[] {
    const messages = this.#messages;
    const all = this.#occurrences.get(series) ?? [];
    for (const one of all) if (messages.unclaimed.has(one)) messages.remove(one);
    const earlier = all.filter(({ deliveries }) =>
      [...deliveries.values()].some(({ state }) => state === 'waiting' || state === 'delivering'),
    );
    this.#occurrences.set(series, [...earlier, entry]);
    return names.filter((name) => !earlier.some((one) => isUntried(one.deliveries.get(name))));
  }

  #fateOf(id: string): Entry['fate'] {
    const entry = this.#messages.entries.get(id);
    return entry && (entry.fate ??= { wasDropped: false });
  }
}
