import { ambient, outsideTransaction, type Transaction } from '../../async/ambient-transaction';
import { captureContext, withoutContext, type RunInContext } from '../../async/async-context';
import { PendingWork } from '../../async/pending-work';
import { Sequence } from '../../async/sequence';
import { MessagingError } from '../../errors/messaging-error';
import { matches, type Match } from '../../messages/match';
import type { Headers } from '../../pipeline/types';
import { memoryStore } from '../../store/memory-store';
import { REPEATS, type Store, type StoredMessage } from '../../store/store';
import { assertArgument } from '../../util/assertions';
import { quote, textOf } from '../../util/text';
import { writeBody } from '../body';
import type { Subscriber } from '../delivery/subscriber';
import { ConsumerPool } from '../durable/consumer-pool';
import { isServedFromStore, storeIdOf } from '../durable/served-from-store';
import type { BusEnvelope } from '../envelope';
import type { BusNode } from '../node';
import { dispatchChained, dispatchUnattended } from '../publishing';
import type { Selector } from '../selectors';
import { scheduleOf, type EnqueueOptions, type Schedule } from './enqueue-options';
import { LocalQueue, type QueueOptions, type QueuedJob } from './local-queue';
import { Repeats } from './repeats';

/** Where a bus keeps what is enqueued. */
export interface StorageOptions {
  /** Default: `memoryStore()`. */
  store?: Store;
  /** Stores only the messages that match. The rest are enqueued as with `{ store: false }`. */
  storeOnly?: Selector;
}

/** What `enqueue` returns. */
export interface Enqueued {
  readonly id: string;
  /** The message's `key` was already taken, so nothing was enqueued. */
  readonly isDuplicate: boolean;
}

/** An enqueued message between the store and the queue. */
interface Accepted {
  readonly envelope: BusEnvelope;
  readonly schedule: Schedule;
  /** The publisher's async context, in which the ordinary subscribers run. */
  readonly inContext: RunInContext;
  /** Whether there were chained subscribers. Set once they have run in the publisher's transaction. */
  hadChained?: boolean;
  /** Ends the store's hold on the message. See `Store.hold`. */
  release?: () => void;
  /** See `Store.watch`. */
  wasRemoved?: QueuedJob['wasRemoved'];
}

/** Takes an enqueued message to the store, and then to the queue of this bus's ordinary subscribers. */
export class Enqueuer {
  readonly store: Store;
  readonly local: LocalQueue;
  readonly consumers: ConsumerPool;
  readonly repeats: Repeats;
  /** The writes that are on their way to the store. */
  readonly writes: PendingWork;
  readonly #node: BusNode;
  readonly #isRunning: () => boolean;
  readonly #storeOnly: Selector | undefined;
  readonly #sequence = new Sequence();
  #filter: Match[] | undefined;

  constructor(
    node: BusNode,
    options: StorageOptions & QueueOptions,
    isRunning: () => boolean,
    parentStore: Store | undefined,
  ) {
    const { store = memoryStore() } = options;
    const { report } = node.context;
    assertArgument('claim' in Object(store), 'store', 'one such as sqliteStore(db)', store);
    this.store = store;
    this.local = new LocalQueue(options, isRunning);
    this.consumers = new ConsumerPool(store, isRunning, report);
    this.writes = new PendingWork(report);
    this.#node = node;
    this.#isRunning = isRunning;
    this.#storeOnly = options.storeOnly;
    this.repeats = new Repeats(this.consumers, node.context, {
      isRunning,
      enqueue: async (envelope, message) => {
        this.local.checkRoom(envelope);
        const names = await store.add(message);
        if (!names) return false;
        const wasRemoved = store.watch?.(message);
        this.#announce(
          { envelope, schedule: message, inContext: withoutContext, wasRemoved },
          names,
        );
        return true;
      },
    });
    // Repeating messages that were stored earlier are left to the bus that the store was given to.
    // That bus waits for a subscriber, so that a script which only reads takes no turn.
    if (parentStore === store) return;
    const untilSubscribed = node.router.changes.add(() => {
      untilSubscribed.dispose();
      this.repeats.start();
    });
  }

  enqueue(envelope: BusEnvelope, options: EnqueueOptions): Promise<Enqueued> {
    const enqueued = this.writes.watch(this.#enqueue(envelope, options));
    ambient.current?.()?.waitFor(enqueued);
    return enqueued;
  }

  /** Resolves when every enqueued message has been stored, and has reached the ordinary subscribers. */
  async settled(): Promise<void> {
    do {
      await this.writes.settled();
      await this.local.settled();
      if (this.store.isVolatile) await this.consumers.drained();
    } while (this.writes.size > 0 || this.local.isDraining);
  }

  async #enqueue(envelope: BusEnvelope, options: EnqueueOptions): Promise<Enqueued> {
    const { key, repeat } = options;
    const isStored = options.store !== false && this.#isStorable(envelope);
    const schedule = scheduleOf(envelope, options, isStored ? this.store : undefined);
    const accepted: Accepted = { envelope, schedule, inContext: captureContext() };
    envelope.madeId = key;
    this.#node.guards.enforce(envelope);
    const { id } = envelope;
    const checked = key !== undefined && this.local.dropIfRemoved(key);
    if (checked) await checked;
    // A repeating message goes on to the store, which knows what has taken its key.
    if (key !== undefined && !repeat && this.local.find(key)) return { id, isDuplicate: true };
    const admitted = this.#sequence.inTurn(this.#admit(accepted, isStored, options));
    const message = admitted instanceof Promise ? await admitted : admitted;
    const transaction = ambient.current?.();
    const isWrittenNow = !transaction || !message || this.#joins(transaction);
    const names = isWrittenNow && message ? await this.#write(accepted, message, repeat) : [];
    if (!names) return { id, isDuplicate: true };
    if (!transaction) {
      this.#announce(accepted, message && names);
      return { id, isDuplicate: false };
    }
    accepted.hadChained = !repeat && (await dispatchChained(this.#node, envelope, transaction));
    transaction.afterCommit(() => {
      if (isWrittenNow) return this.#announce(accepted, message && names);
      this.writes.add(this.#writeAfter(transaction, accepted, message, repeat));
    });
    return { id, isDuplicate: false };
  }

  /** Stores a message whose transaction has committed. Nobody awaits this, so a failure names the message. */
  async #writeAfter(
    transaction: Transaction,
    accepted: Accepted,
    message: StoredMessage,
    repeat: number | undefined,
  ): Promise<void> {
    const released = transaction.released?.(this.store.database);
    if (released) await released;
    const names = await this.#write(accepted, message, repeat).catch((cause: unknown) => {
      const text = `${quote(message.topic)} (${quote(message.id)}) was not stored after its transaction had committed: ${textOf(cause)}`;
      const { code = 'failed', mayHaveRun } = cause instanceof MessagingError ? cause : {};
      throw new MessagingError(code, text, { cause, mayHaveRun });
    });
    if (names) this.#announce(accepted, names);
  }

  /** A store that is not in this very transaction could not take a message back, so it is written after the commit. */
  #joins(transaction: Transaction): boolean {
    const { database } = this.store;
    return transaction.isOn?.(database) ?? transaction.holds(database);
  }

  #isStorable({ topic }: BusEnvelope): boolean {
    if (typeof topic === 'symbol') return false;
    if (this.#storeOnly === undefined) return true;
    this.#filter ??= this.#node.context.catalog.filterOf('storeOnly', this.#storeOnly);
    return matches(this.#filter, topic);
  }

  /** Checks that the queue has room, and encodes the message if it is to be stored. */
  #admit(
    { envelope, schedule }: Accepted,
    isStored: boolean,
    { repeat, delay }: EnqueueOptions,
  ): StoredMessage | Promise<StoredMessage> | undefined {
    const { id, topic, time, madeHeaders: headers, publisher, kind } = envelope;
    const { context } = this.#node;
    try {
      this.local.checkRoom(envelope, this.writes.size);
      if (!isStored) return undefined;
      const body = writeBody(context.catalog, envelope, {
        // The occurrences of a repeating message are no part of the trace that set it up.
        headers: repeat ? headers : withTrace(headers),
        publisher: typeof publisher === 'string' ? publisher : undefined,
        repeat,
        // A first turn that is delayed, unlike one with `at`, follows a clock that is set back.
        delay: repeat && delay && Math.ceil(delay),
        // The process that enqueues an occurrence may not know the topic.
        travel: repeat && kind?.travel,
      });
      const { priority, dueAt, expiresAt, isKeyed } = schedule;
      const withBody = (body: string) => {
        return { id, topic: topic as string, time, body, priority, dueAt, expiresAt, isKeyed };
      };
      if (typeof body === 'string') return withBody(body);
      return body.then(withBody, (error: unknown) =>
        Promise.reject(context.failed(envelope, error)),
      );
    } catch (error) {
      throw context.failed(envelope, error);
    }
  }

  /** Resolves with the durable names that will get the message, or undefined if its key is taken. */
  async #write(accepted: Accepted, message: StoredMessage, repeat: number | undefined) {
    const { registrar } = this.consumers;
    const to = repeat === undefined ? undefined : REPEATS;
    let names: string[] | undefined;
    try {
      if (to) this.repeats.own(message.id);
      const registered = ambient.current?.() ? registrar.registerWithin() : registrar.registered();
      if (registered) await registered;
      // A bus that is not running promises that messages wait for subscribers, durable ones too.
      if (!to && !this.#isRunning()) accepted.release = this.store.hold?.(message.id);
      names = await this.store.add(message, to);
      if (names) accepted.wasRemoved = this.store.watch?.(message);
      else if (repeat) await this.repeats.reportChange(message, repeat);
      return names;
    } catch (error) {
      throw this.#node.context.failed(accepted.envelope, error);
    } finally {
      if (names?.length !== 0) accepted.release?.();
    }
  }

  /** Wakes the consumers, and queues the message for ordinary subscribers. `names` is undefined if it was not stored. */
  #announce(accepted: Accepted, names: string[] | undefined): void {
    const { envelope, schedule, inContext, hadChained, release, wasRemoved } = accepted;
    const { router, context } = this.#node;
    if (names) {
      envelope.storedFor = names;
      envelope.storeId = storeIdOf(this.store);
      if (context.observers.size > 0) context.observers.emit({ step: 'stored', envelope });
      this.consumers.wake(names);
    }
    if (context.isClosed || names?.includes(REPEATS)) return release?.();
    const isOrdinary = (one: Subscriber) =>
      !isServedFromStore(one, envelope) && (hadChained === undefined || !one.chained);
    const isUnwanted = !!names?.length && !router.mayReach(envelope, isOrdinary);
    if (isUnwanted && this.#isRunning()) return;
    const run = () =>
      inContext(() => outsideTransaction(() => this.#dispatch(accepted, isOrdinary)));
    const { priority, dueAt, expiresAt, series } = schedule;
    this.local.add({
      envelope,
      priority,
      dueAt,
      expiresAt,
      series,
      isUnwanted,
      run,
      wasRemoved,
      onRemoved: release,
    });
  }

  async #dispatch(
    { envelope, hadChained }: Accepted,
    isOrdinary: (one: Subscriber) => boolean,
  ): Promise<void> {
    const { context } = this.#node;
    try {
      const isReceived = (await dispatchUnattended(this.#node, envelope, isOrdinary)) || hadChained;
      if (envelope.storedFor?.length !== 0) return;
      // A durable name that is being registered takes the message over, if the store still has it.
      await this.consumers.registrar.registered();
      if (isReceived && !context.isClosed) this.writes.add(this.store.markReceived(envelope.id));
    } catch (error) {
      context.report(error);
    }
  }
}

/** Adds the headers by which a durable delivery continues the publisher's trace. */
function withTrace(headers: Headers | undefined): Headers | undefined {
  const trace = ambient.traceHeaders?.();
  if (!trace || Object.keys(trace).length === 0) return headers;
  // A trace that the publisher has passed on itself stays whole.
  return Object.keys(trace).some((name) => headers?.[name]) ? headers : { ...trace, ...headers };
}
