import { outsideTransaction } from '../../async/ambient-transaction';
import { Semaphore } from '../../async/semaphore';
import type { Match } from '../../messages/match';
import type { Store } from '../../store/store';
import { getOrCreate } from '../../util/collections';
import type { ErrorListener } from '../../util/error-listener';
import { waitAtMost } from '../../util/timer';
import type { Subscriber } from '../delivery/subscriber';
import { Consumer, type ConsumerOptions } from './consumer';
import { DurableDelivery } from './durable-delivery';
import type { Policy } from './retry-policy';

// Buses with the same store object wake each other's consumers, and need not poll for each other's messages.
const consumersByStore = new WeakMap<Store, Map<string, Set<Consumer>>>();

/** The consumers of one bus, and the registration of their durable names in the store. */
export class ConsumerPool {
  readonly store: Store;
  readonly #report: ErrorListener;
  readonly #isRunning: () => boolean;
  /** This bus's consumers, with their durable names. */
  readonly #consumers = new Map<Consumer, string>();
  /** The consumers of every bus on the store, by durable name. */
  readonly #byName: Map<string, Set<Consumer>>;
  /** The names that have active subscribers on this bus. */
  readonly #subscribed = new Map<string, { readonly filter: string; count: number }>();
  readonly #unregistered = new Map<string, readonly Match[]>();
  readonly #redeliveries = new Semaphore(1);
  #registering: Promise<void> | undefined;

  constructor(store: Store, isRunning: () => boolean, report: ErrorListener) {
    this.store = store;
    this.#isRunning = isRunning;
    this.#report = report;
    this.#byName = getOrCreate(consumersByStore, store, () => new Map());
  }

  /** A name has one queue, so two selectors under one name would each be handed the other's messages. */
  checkNames(subscribers: readonly Subscriber[]): void {
    const filters = new Map<string, string>();
    for (const { durable, addresses } of subscribers) {
      if (!durable) continue;
      const { name } = durable;
      const filter = JSON.stringify(addresses);
      if (getOrCreate(filters, name, () => this.#subscribed.get(name)?.filter ?? filter) === filter)
        continue;
      throw new TypeError(
        `"${name}" is subscribed with another selector. Use a list, or another durable name.`,
      );
    }
  }

  /** Delivers a durable name's messages to a subscriber, until the subscriber closes. */
  subscribe(subscriber: Subscriber, policy: Policy, flush?: () => unknown): void {
    const { name, lease } = policy;
    const filter = subscriber.addresses as Match[];
    const delivery = new DurableDelivery(
      subscriber,
      policy,
      (work) => this.#runAlone(work, lease),
      flush,
    );
    // The consumer of repeating messages polls only while the bus has a durable subscriber.
    if (this.#subscribed.size === 0) this.wakeOwn();
    const subscribed = getOrCreate(this.#subscribed, name, () => ({
      filter: JSON.stringify(filter),
      count: 0,
    }));
    subscribed.count++;
    this.#unregistered.set(name, filter);
    const consumer = this.consume({ ...policy, work: (claim) => delivery.work(claim) });
    subscriber.onClosed(() => {
      if (--subscribed.count === 0) this.#subscribed.delete(name);
      void this.#stop(consumer, name);
    });
  }

  consume(job: Pick<ConsumerOptions, 'name' | 'concurrency' | 'lease' | 'work'>): Consumer {
    const consumer = new Consumer({
      ...job,
      store: this.store,
      report: this.#report,
      prepare: async () => this.registered(),
      isPaused: () => !this.#isRunning(),
      onGivenBack: () => this.wake([job.name]),
      shouldPoll: () => this.#subscribed.size > 0,
    });
    this.#consumers.set(consumer, job.name);
    getOrCreate(this.#byName, job.name, () => new Set()).add(consumer);
    return consumer;
  }

  /** Resolves when every durable name is registered. Undefined if that is so already. */
  registered(): Promise<void> | undefined {
    if (this.#unregistered.size === 0) return undefined;
    this.#registering ??= outsideTransaction(() => this.#register());
    return this.#registering.then(() => this.registered());
  }

  /**
   * Registers inside the caller's transaction, for which `registered` would wait. The names still
   * count as unregistered, in case the transaction rolls back.
   */
  registerWithin(): Promise<void> | undefined {
    return this.#unregistered.size > 0 ? this.store.register(this.#unregistered) : undefined;
  }

  isSubscribed(name: string): boolean {
    return this.#subscribed.has(name);
  }

  /** Tells the consumers of these names, or of all names, on any bus, that there may be work. */
  wake(names: Iterable<string> = this.#byName.keys()): void {
    for (const name of names) this.#byName.get(name)?.forEach((consumer) => consumer.wake());
  }

  /** Tells this bus's consumers that there may be work. */
  wakeOwn(): void {
    for (const consumer of this.#consumers.keys()) consumer.wake();
  }

  /** Resolves when no consumer has anything that is due. */
  async drained(): Promise<void> {
    await Promise.all([...this.#consumers.keys()].map((consumer) => consumer.drained()));
  }

  /** Stops claiming, and resolves when the running deliveries have ended. */
  async stop(): Promise<void> {
    await Promise.all([...this.#consumers].map(([consumer, name]) => this.#stop(consumer, name)));
  }

  /** Returns the claims of unfinished deliveries to the store, for another bus to take at once. */
  async giveUp(): Promise<void> {
    const names = new Set(this.#consumers.values());
    await Promise.all([...this.#consumers.keys()].map((consumer) => consumer.giveUp()));
    this.wake(names);
  }

  async #stop(consumer: Consumer, name: string): Promise<void> {
    const sharing = this.#byName.get(name);
    if (sharing?.delete(consumer) && sharing.size === 0) this.#byName.delete(name);
    await consumer.stop();
    this.#consumers.delete(consumer);
  }

  async #runAlone<T>(work: () => Promise<T>, lease: number): Promise<T> {
    await this.#redeliveries.acquire(undefined);
    const outcome = work();
    // Work that outlasts a lease is not about to kill the process, and must not stall the other names.
    void waitAtMost(
      lease,
      outcome.catch(() => {}),
    ).then(() => this.#redeliveries.release());
    return outcome;
  }

  async #register(): Promise<void> {
    // Names that are subscribed together are registered together, and all get the messages that wait.
    await Promise.resolve();
    const filters = new Map(this.#unregistered);
    try {
      await this.store.register(filters);
      for (const [name, filter] of filters)
        if (this.#unregistered.get(name) === filter) this.#unregistered.delete(name);
    } finally {
      this.#registering = undefined;
    }
  }
}
