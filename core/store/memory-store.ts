import { matches, type Match } from '../messages/match';
import { getOrCreate } from '../util/collections';
import { Heap, byPriority } from '../util/heap';
import { warnOfUnknownOptions } from '../util/options';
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

interface Held {
  message: StoredMessage;
  readonly order: number;
  readonly deliveries: Map<string, Delivery>;
  isFinished: boolean;
  removeAt: number;
}

interface Delivery {
  readonly held: Held;
  readonly name: string;
  readonly priority: number;
  readonly order: number;
  state: DeliveryState;
  attempts: number;
  error: string | undefined;
  /** When its delay or its lease ends. */
  wakeAt: number;
  wasAbandoned: boolean;
  claim: Claim | undefined;
}

class Line {
  filter: readonly Match[] = [];
  readonly ready = new Heap<Delivery>(byPriority);
  readonly timed = new Heap<Delivery>((first, second) => first.wakeAt < second.wakeAt);
}

/** A store in this process's memory. It is a bus's default, and survives nothing. */
export function memoryStore(options: StoreOptions = {}): Store {
  warnOfUnknownOptions('memoryStore', options, STORE_OPTIONS);
  return new MemoryStore(storeSettings(options, { retention: 0, maxMessages: 1_000_000 }));
}

/* eslint-disable @typescript-eslint/require-await -- the contract is async, and a throw must be a rejection */
class MemoryStore implements Store {
  readonly keepsFinished: boolean;
  readonly isVolatile = true;
  readonly pollInterval = Infinity;
  readonly #settings: Required<StoreOptions>;
  readonly #held = new Map<string, Held>();
  readonly #lines = new Map<string, Line>();
  readonly #leaving = new Heap<Held>((first, second) => first.removeAt < second.removeAt);
  #order = 0;

  constructor(settings: Required<StoreOptions>) {
    this.#settings = settings;
    this.keepsFinished = settings.keepFinished > 0;
  }

  async register(filters: ReadonlyMap<string, readonly Match[]>): Promise<void> {
    this.#sweep();
    for (const [name, filter] of filters) this.#lineOf(name).filter = filter;
    for (const held of this.#held.values()) {
      if (!held.isFinished && held.deliveries.size === 0)
        this.#address(held, this.#namesFor(held.message));
    }
  }

  async unregister(name: string): Promise<void> {
    for (const held of this.#held.values()) this.#dropDelivery(held.deliveries.get(name));
    this.#lines.delete(name);
  }

  async add(message: StoredMessage, to?: string): Promise<string[] | undefined> {
    const held = this.#insert(message);
    if (!held) return undefined;
    const names = to === undefined ? this.#namesFor(message) : [to];
    const { retention } = this.#settings;
    if (names.length > 0) this.#address(held, names);
    else if (retention > 0) this.#removeAt(held, Math.max(message.dueAt, Date.now()) + retention);
    else this.#finish(held);
    return names;
  }

  async record(message: StoredMessage): Promise<void> {
    const held = this.#insert(message);
    if (held) this.#finish(held);
  }

  async markReceived(id: string): Promise<void> {
    const held = this.#held.get(id);
    if (held?.deliveries.size === 0 && !held.isFinished) this.#finish(held);
  }

  async claim(name: string, limit: number, lease: number, take: (claim: Claim) => void) {
    const line = this.#lines.get(name);
    if (!line) return undefined;
    for (let due; (due = line.timed.first) && due.wakeAt <= Date.now();) {
      due.wasAbandoned ||= due.state === 'delivering';
      this.#move(due, 'waiting');
    }
    for (let next; limit-- > 0 && (next = line.ready.first);) take(this.#claim(next, lease));
    return line.timed.first?.wakeAt;
  }

  async find(id: string): Promise<StoredEntry | undefined> {
    this.#sweep();
    const held = this.#held.get(id);
    return held && entryOf(held);
  }

  async *list(state: 'done' | 'dead'): AsyncIterable<StoredEntry> {
    this.#sweep();
    for (const entry of [...this.#held.values()].map(entryOf)) {
      if (state === 'done' ? entry.isFinished : entry.deliveries.some((one) => one.state === state))
        yield entry;
    }
  }

  async replay(id: string, name?: string): Promise<boolean> {
    const all = [...(this.#held.get(id)?.deliveries.values() ?? [])];
    const dead = all.filter((one) => one.state === 'dead' && one.name === (name ?? one.name));
    for (const delivery of dead)
      this.#move(Object.assign(delivery, { attempts: 0, wasAbandoned: false }), 'waiting');
    for (const { held } of dead) held.message = { ...held.message, expiresAt: undefined };
    return dead.length > 0;
  }

  async drop(id: string, name?: string): Promise<boolean> {
    const held = this.#held.get(id);
    if (name !== undefined) return this.#dropDelivery(held?.deliveries.get(name));
    for (const delivery of held?.deliveries.values() ?? []) this.#move(delivery, 'done');
    if (held) this.#leaving.remove(held);
    return this.#held.delete(id);
  }

  #claim(delivery: Delivery, lease: number): Claim {
    const { held, wasAbandoned } = delivery;
    const ifHeld = async (change: () => void) => void (delivery.claim === claim && change());
    const hold = () => {
      this.#move(delivery, 'delivering', Date.now() + lease);
      delivery.claim = claim;
    };
    const claim: Claim = {
      message: held.message,
      attempts: wasAbandoned ? delivery.attempts : ++delivery.attempts,
      wasAbandoned,
      begin: () => ifHeld(() => delivery.attempts++),
      extend: () => ifHeld(hold),
      finish: async (state) => {
        // It counts even after the lease has run out: the work is done.
        if (delivery.state !== 'waiting' && delivery.state !== 'delivering') return;
        this.#move(delivery, state);
        this.#finishIfDone(held);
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
    const { ready, timed } = this.#lineOf(delivery.name);
    ready.remove(delivery);
    timed.remove(delivery);
    Object.assign(delivery, { state, wakeAt, claim: undefined });
    if (state === 'delivering' || wakeAt > Date.now()) timed.push(delivery);
    else if (state === 'waiting') ready.push(delivery);
  }

  #insert(message: StoredMessage): Held | undefined {
    const { maxMessages } = this.#settings;
    this.#sweep();
    if (this.#held.has(message.id)) return undefined;
    if (this.#held.size >= maxMessages) throw storeFull(`it holds maxMessages (${maxMessages}).`);
    const held = {
      message,
      order: this.#order++,
      deliveries: new Map(),
      isFinished: false,
      removeAt: 0,
    };
    this.#held.set(message.id, held);
    return held;
  }

  #address(held: Held, names: string[]): void {
    const { order, message } = held;
    for (const name of names) {
      const fresh = {
        attempts: 0,
        error: undefined,
        wakeAt: 0,
        wasAbandoned: false,
        claim: undefined,
      };
      const delivery: Delivery = {
        held,
        name,
        order,
        priority: message.priority,
        state: 'waiting',
        ...fresh,
      };
      held.deliveries.set(name, delivery);
      this.#leaving.remove(held);
      this.#move(delivery, 'waiting', message.dueAt);
    }
  }

  #dropDelivery(delivery: Delivery | undefined): boolean {
    if (!delivery) return false;
    this.#move(delivery, 'done');
    delivery.held.deliveries.delete(delivery.name);
    this.#finishIfDone(delivery.held);
    return true;
  }

  #finishIfDone(held: Held): void {
    const isOver = ({ state }: Delivery) => state === 'done' || state === 'expired';
    if (!held.isFinished && [...held.deliveries.values()].every(isOver)) this.#finish(held);
  }

  #finish(held: Held): void {
    held.isFinished = true;
    this.#removeAt(held, Date.now() + keepTime(this.#settings, held.message.isKeyed));
    this.#sweep();
  }

  #removeAt(held: Held, time: number): void {
    this.#leaving.remove(held);
    held.removeAt = time;
    this.#leaving.push(held);
  }

  #sweep(): void {
    while (this.#leaving.first && this.#leaving.first.removeAt <= Date.now()) {
      this.#held.delete(this.#leaving.shift()!.message.id);
    }
  }

  #namesFor({ topic }: StoredMessage): string[] {
    return [...this.#lines]
      .filter(([, { filter }]) => matches(filter, topic))
      .map(([name]) => name);
  }

  #lineOf(name: string): Line {
    return getOrCreate(this.#lines, name, () => new Line());
  }
}

function entryOf({ message, isFinished, deliveries }: Held): StoredEntry {
  const copies = [...deliveries.values()].map(({ name, state, attempts, error }) => ({
    name,
    state,
    attempts,
    error,
  }));
  return { message, isFinished, deliveries: copies };
}
