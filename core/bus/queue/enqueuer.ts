import { ambient, outsideTransaction } from '../../async/ambient-transaction';
import { captureContext, withoutContext, type RunInContext } from '../../async/async-context';
import { PendingWork } from '../../async/pending-work';
import { matches, type Match } from '../../messages/match';
import { memoryStore } from '../../store/memory-store';
import type { Claim, Store, StoredMessage } from '../../store/store';
import { assertArgument } from '../../util/assertions';
import { readBody, writeBody, writeError } from '../body';
import type { Subscriber } from '../delivery/subscriber';
import { ConsumerPool } from '../durable/consumer-pool';
import type { BusEnvelope } from '../envelope';
import type { Hub } from '../hub';
import { dispatchChained, dispatchUnattended } from '../publishing';
import type { Selector } from '../selectors';
import { scheduleOf, type EnqueueOptions, type Schedule } from './enqueue-options';
import { LocalQueue, type QueueOptions } from './local-queue';

/** Where a bus keeps what is enqueued. */
export interface StorageOptions {
  /** Default: `memoryStore()`. */
  store?: Store;
  /** Stores only these. The rest are enqueued as with `{ store: false }`. */
  storeOnly?: Selector;
}

/** What `enqueue` gives. */
export interface Enqueued {
  readonly id: string;
  /** Its `key` was taken, and nothing was done. */
  readonly isDuplicate: boolean;
}

// The durable name under which repeating messages wait. No user's name can hold a colon.
const REPEATS = 'callpost:repeat';

/** Takes an enqueued message to the store, and to the queue of this bus's ordinary subscribers. */
export class Enqueuer {
  readonly store: Store;
  readonly local: LocalQueue;
  readonly consumers: ConsumerPool;
  /** What is on its way to the store. */
  readonly writes: PendingWork;
  readonly #hub: Hub;
  readonly #storeOnly: Selector | undefined;
  #isRepeating = false;
  #filter: Match[] | undefined;

  constructor(hub: Hub, options: StorageOptions & QueueOptions, isRunning: () => boolean) {
    const { store = memoryStore() } = options;
    assertArgument('claim' in Object(store), 'store', 'one such as sqliteStore(db)', store);
    this.store = store;
    this.local = new LocalQueue(options, isRunning);
    this.consumers = new ConsumerPool(hub, store, isRunning);
    this.#hub = hub;
    this.#storeOnly = options.storeOnly;
    this.writes = new PendingWork(hub.report);
    hub.store = store;
    // Those that were stored earlier are left to the bus that the store was given to.
    if (hub.parent?.store !== store) this.#startRepeats();
  }

  enqueue(envelope: BusEnvelope, options: EnqueueOptions): Promise<Enqueued> {
    const enqueued = this.writes.watch(this.#enqueue(envelope, options));
    ambient.current?.()?.waitFor(enqueued);
    return enqueued;
  }

  async #enqueue(envelope: BusEnvelope, options: EnqueueOptions): Promise<Enqueued> {
    const isStored = options.store !== false && this.#isStorable(envelope);
    const schedule = scheduleOf(envelope, options, isStored ? this.store : undefined);
    const inContext = captureContext();
    envelope.madeId = options.key;
    this.#hub.demandAdmission(envelope);
    if (options.key !== undefined && this.local.find(options.key))
      return { id: envelope.id, isDuplicate: true };
    this.local.checkRoom(envelope, this.writes.size);
    const message = isStored ? this.#toStored(envelope, schedule, options.repeat) : undefined;
    const to = options.repeat === undefined ? undefined : REPEATS;
    if (to) this.#startRepeats();
    const transaction = ambient.current?.();
    const isJoined = !message || transaction?.holds(this.store.database);
    // A store that is not in the transaction could not take the message back, so it gets it afterwards.
    const names = transaction && !isJoined ? [] : await this.#add(message, to);
    if (!names) return { id: envelope.id, isDuplicate: true };
    if (!transaction) {
      this.#announce(envelope, schedule, message && names, { mayChain: true, inContext });
    } else {
      const wasReceived = !to && (await dispatchChained(this.#hub, envelope, transaction));
      const announce = (to: string[] | undefined) =>
        to && this.#announce(envelope, schedule, message && to, { wasReceived, inContext });
      transaction.afterCommit(() =>
        isJoined ? announce(names) : this.writes.add(this.#add(message, to).then(announce)),
      );
    }
    return { id: envelope.id, isDuplicate: false };
  }

  /** Resolves when all that was enqueued has been stored, and has reached the ordinary subscribers. */
  async settled(): Promise<void> {
    do {
      await this.writes.settled();
      await this.local.settled();
      if (this.store.isVolatile) await this.consumers.drained();
    } while (this.writes.size > 0 || this.local.isDraining);
  }

  #startRepeats(): void {
    if (this.#isRepeating || this.store.refuses?.includes('repeat')) return;
    this.#isRepeating = true;
    this.consumers.consume({
      name: REPEATS,
      concurrency: 16,
      lease: 30_000,
      work: (claim) => this.#repeat(claim),
    });
  }

  #isStorable({ topic }: BusEnvelope): boolean {
    if (typeof topic === 'symbol') return false;
    if (this.#storeOnly === undefined) return true;
    return matches(
      (this.#filter ??= this.#hub.catalog.filterOf('storeOnly', this.#storeOnly)),
      topic,
    );
  }

  #toStored(envelope: BusEnvelope, schedule: Schedule, repeat?: number): StoredMessage {
    const { id, topic, time, madeHeaders: headers, publisher } = envelope;
    const more = {
      headers,
      publisher: typeof publisher === 'string' ? publisher : undefined,
      repeat,
    };
    return {
      id,
      topic: topic as string,
      time,
      body: writeBody(this.#hub.catalog, envelope, more),
      ...schedule,
    };
  }

  async #add(message: StoredMessage | undefined, to: string | undefined) {
    if (!message) return [];
    const registered = ambient.current?.()
      ? this.consumers.registerWithin()
      : this.consumers.registered();
    if (registered) await registered;
    return this.store.add(message, to);
  }

  /** Lets the loops and the ordinary subscribers at a message. `names` is undefined if it was not stored. */
  #announce(
    envelope: BusEnvelope,
    schedule: Schedule,
    names: string[] | undefined,
    so: { mayChain?: boolean; wasReceived?: boolean; inContext: RunInContext },
  ): void {
    const hub = this.#hub;
    if (names && hub.observers.size > 0) hub.observers.emit({ step: 'stored', envelope });
    envelope.storedFor = names;
    if (names?.length) this.consumers.wake(names);
    const isOrdinary = (one: Subscriber) =>
      !(names && one.durable && one.hub.store === this.store) &&
      (so.mayChain === true || !one.chained);
    const mayBeWanted = () =>
      hub.onward(envelope).length > 0 || hub.roster.audience(envelope).subscribers.some(isOrdinary);
    if (hub.scope.reason || names?.includes(REPEATS) || (names?.length && !mayBeWanted())) return;
    const run = async () => {
      try {
        const isReceived = await dispatchUnattended(
          hub,
          envelope,
          hub.recipients(envelope, isOrdinary),
        );
        if ((isReceived || so.wasReceived) && names?.length === 0 && !hub.scope.reason)
          this.writes.add(this.store.markReceived(envelope.id));
      } catch (error) {
        hub.report(error);
      }
    };
    this.local.add({
      envelope,
      ...schedule,
      run: () => so.inContext(() => outsideTransaction(run)),
    });
  }

  /** Enqueues one occurrence of a repeating message. Those that were missed are not made up for. */
  async #repeat(claim: Claim): Promise<{ written: Promise<void> }> {
    const { id, topic, body, dueAt, expiresAt, priority } = claim.message;
    const { catalog } = this.#hub;
    let read;
    try {
      read = readBody(catalog, claim.message, body);
    } catch (error) {
      return { written: claim.bury(writeError(catalog, error)) };
    }
    const interval = read.fields.repeat as number;
    const turn = Math.max(0, Math.floor((Date.now() - dueAt) / interval));
    const time = dueAt + turn * interval;
    const envelope = Object.assign(read.envelope, { madeId: `${id}#${turn}`, madeTime: time });
    const schedule = {
      priority,
      dueAt: time,
      expiresAt: expiresAt && expiresAt + turn * interval,
      isKeyed: false,
    };
    this.local.checkRoom(envelope);
    const names = await this.store.add({ id: envelope.id, topic, time, body, ...schedule });
    if (names)
      this.#announce(envelope, schedule, names, { mayChain: true, inContext: withoutContext });
    return { written: claim.postpone(time + interval, 0) };
  }
}
