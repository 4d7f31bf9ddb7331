import { Semaphore } from '../../async/semaphore';
import { MessagingError } from '../../errors/messaging-error';
import type { Match } from '../../messages/match';
import type { Store } from '../../store/store';
import { getOrCreate } from '../../util/collections';
import type { ErrorListener } from '../../util/error-listener';
import { waitAtMost } from '../../util/timer';
import type { Subscriber } from '../delivery/subscriber';
import { Consumer, type Job } from './consumer';
import { DurableDelivery } from './durable-delivery';
import { Poller } from './poller';
import { Registrar } from './registrar';
import type { Policy } from './retry-policy';

/** What the buses with the same store object share. They need not poll for each other's messages. */
class SharedByStore {
  readonly consumers = new Map<string, Set<Consumer>>();
  readonly poller: Poller;
  readonly registrar: Registrar;

  constructor(store: Store) {
    this.poller = new Poller(store);
    this.registrar = new Registrar(store, (names) => this.wake(names));
  }

  wake(names: Iterable<string> = this.consumers.keys()): void {
    for (const name of names) this.consumers.get(name)?.forEach((consumer) => consumer.wake());
  }
}

const sharedByStore = new WeakMap<Store, SharedByStore>();

/** The consumers of one bus. */
export class ConsumerPool {
  readonly store: Store;
  readonly registrar: Registrar;
  readonly #report: ErrorListener;
  readonly #isRunning: () => boolean;
  /** This bus's consumers, with their durable names. */
  readonly #consumers = new Map<Consumer, string>();
  readonly #shared: SharedByStore;
  /** The names that have active subscribers on this bus. */
  readonly #subscribed = new Map<string, { readonly filter: string; count: number }>();
  readonly #redeliveries = new Semaphore(1);

  constructor(store: Store, isRunning: () => boolean, report: ErrorListener) {
    this.store = store;
    this.#isRunning = isRunning;
    this.#report = report;
    this.#shared = getOrCreate(sharedByStore, store, () => new SharedByStore(store));
    this.registrar = this.#shared.registrar;
  }

  /** Two selectors under one name on one bus are a mistake, since they would split the name's messages. */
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
    const delivery = new DurableDelivery(subscriber, policy, {
      registrar: this.registrar,
      alone: (work) => this.#runAlone(work, lease),
      flush,
    });
    // The consumer of repeating messages polls only while the bus has a durable subscriber.
    if (this.#subscribed.size === 0) this.wakeOwn();
    const subscribed = getOrCreate(this.#subscribed, name, () => ({
      filter: JSON.stringify(filter),
      count: 0,
    }));
    subscribed.count++;
    const unselect = this.registrar.add(name, { filter, report: this.#report });
    const consumer = this.consume({
      ...policy,
      skips: delivery.skips,
      prepare: () => this.registrar.registered()?.catch((error) => this.#goOnIfFull(error)),
      work: (held) => delivery.work(held),
    });
    subscriber.onClosed(() => {
      unselect();
      if (--subscribed.count === 0) this.#subscribed.delete(name);
      void this.#stop(consumer, name);
    });
  }

  consume(job: Job): Consumer {
    const consumer = new Consumer({
      ...job,
      store: this.store,
      report: this.#report,
      poller: this.#shared.poller,
      isPaused: () => !this.#isRunning(),
      onGivenBack: () => this.wake([job.name]),
      shouldPoll: () => this.#subscribed.size > 0,
    });
    this.#consumers.set(consumer, job.name);
    getOrCreate(this.#shared.consumers, job.name, () => new Set()).add(consumer);
    return consumer;
  }

  isSubscribed(name: string): boolean {
    return this.#subscribed.has(name);
  }

  /** Tells the consumers of these names, or of all names, on any bus, that there may be work. */
  wake(names?: Iterable<string>): void {
    this.#shared.wake(names);
  }

  /** Tells this bus's consumers that there may be work, or that the bus has changed state. */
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
    const sharing = this.#shared.consumers.get(name);
    if (sharing?.delete(consumer) && sharing.size === 0) this.#shared.consumers.delete(name);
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

  /** A store that is too full for a registration gets room only by being drained. */
  #goOnIfFull(error: unknown): void {
    if (!(error instanceof MessagingError && error.code === 'overloaded')) throw error;
    this.#report(error);
  }
}
