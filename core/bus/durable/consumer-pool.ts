import { outsideTransaction } from '../../async/ambient-transaction';
import { Semaphore } from '../../async/semaphore';
import type { Match } from '../../messages/match';
import type { Store } from '../../store/store';
import { getOrCreate } from '../../util/collections';
import { Listeners, type Handle } from '../../util/handle';
import { waitAtMost } from '../../util/timer';
import type { Subscriber } from '../delivery/subscriber';
import type { Hub } from '../hub';
import { Consumer, type ConsumerOptions } from './consumer';
import { DurableDelivery, type Policy } from './durable-delivery';

// Buses that share a store in one process tell each other of work, and need not poll for it.
const bells = new WeakMap<Store, Listeners<readonly string[] | undefined>>();

/** The delivery loops of one bus, and the registration of their names. */
export class ConsumerPool {
  readonly #hub: Hub;
  readonly #store: Store;
  readonly #isRunning: () => boolean;
  readonly #consumers = new Map<Consumer, string>();
  readonly #unregistered = new Map<string, readonly Match[]>();
  readonly #wakeup: Listeners<readonly string[] | undefined>;
  readonly #listening: Handle;
  #registering: Promise<void> | undefined;
  readonly #lane = new Semaphore(1);
  readonly #live = new Map<Subscriber, string>();

  constructor(hub: Hub, store: Store, isRunning: () => boolean) {
    this.#hub = hub;
    this.#store = store;
    this.#isRunning = isRunning;
    this.#wakeup = getOrCreate(bells, store, () => new Listeners());
    this.#listening = this.#wakeup.add((names) => {
      for (const [consumer, name] of this.#consumers)
        if (names?.includes(name) ?? true) consumer.wake();
    });
  }

  /** A name has one queue, so two selectors under it would each be handed the other's messages. */
  checkName(name: string, filter: Match[]): void {
    for (const { durable, addresses } of this.#live.keys()) {
      if (durable !== name || JSON.stringify(addresses) === JSON.stringify(filter)) continue;
      throw new TypeError(
        `"${name}" is subscribed with another selector. Use a list, or another durable name.`,
      );
    }
  }

  /** Starts to deliver to a subscriber, until it ends. */
  subscribe(subscriber: Subscriber, filter: Match[], policy: Policy, flush?: () => unknown): void {
    const alone = async <T>(work: () => Promise<T>) => {
      await this.#lane.acquire(undefined);
      const outcome = work();
      // One that outlasts a lease is not about to kill the process, and must not stall the other names.
      void waitAtMost(
        policy.lease,
        outcome.catch(() => {}),
      ).then(() => this.#lane.release());
      return outcome;
    };
    const delivery = new DurableDelivery(subscriber, policy, alone, flush);
    this.#live.set(subscriber, policy.name);
    this.#unregistered.set(policy.name, filter);
    const consumer = this.consume({ ...policy, work: (claim) => delivery.work(claim) });
    subscriber.finally(() => {
      this.#live.delete(subscriber);
      void consumer.stop().then(() => this.#consumers.delete(consumer));
    });
    this.wake();
  }

  consume(job: Pick<ConsumerOptions, 'name' | 'concurrency' | 'lease' | 'work'>): Consumer {
    const consumer = new Consumer({
      ...job,
      store: this.#store,
      report: this.#hub.report,
      prepare: async () => this.registered(),
      isPaused: () => !this.#isRunning(),
      onGivenBack: () => this.wake([job.name]),
      shouldPoll: () => this.#live.size > 0,
    });
    this.#consumers.set(consumer, job.name);
    return consumer;
  }

  /** Resolves when the store knows every name. Undefined if it does already. */
  registered(): Promise<void> | undefined {
    if (this.#unregistered.size === 0) return undefined;
    this.#registering ??= outsideTransaction(() => this.#register());
    return this.#registering.then(() => this.registered());
  }

  /** Registers inside the caller's transaction, for which `registered` would wait. The names stay due, in case it rolls back. */
  registerWithin(): Promise<void> | undefined {
    return this.#unregistered.size > 0 ? this.#store.register(this.#unregistered) : undefined;
  }

  isSubscribed(name: string): boolean {
    return [...this.#live.values()].includes(name);
  }

  /** Tells the loops of these names, or all, that there may be work. */
  wake(names?: readonly string[]): void {
    this.#wakeup.emit(names);
  }

  /** Resolves when no loop has anything that is due. */
  async drained(): Promise<void> {
    await Promise.all([...this.#consumers.keys()].map((consumer) => consumer.drained()));
  }

  async stop(): Promise<void> {
    this.#listening.dispose();
    await Promise.all([...this.#consumers.keys()].map((consumer) => consumer.stop()));
  }

  async giveUp(): Promise<void> {
    await Promise.all([...this.#consumers.keys()].map((consumer) => consumer.giveUp()));
    this.wake();
  }

  async #register(): Promise<void> {
    // Names that are subscribed together are registered together, and all get the messages that wait.
    await Promise.resolve();
    const filters = new Map(this.#unregistered);
    try {
      await this.#store.register(filters);
      for (const [name, filter] of filters)
        if (this.#unregistered.get(name) === filter) this.#unregistered.delete(name);
    } finally {
      this.#registering = undefined;
    }
  }
}
