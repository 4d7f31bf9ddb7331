import { outsideTransaction } from '../../async/ambient-transaction';
import { Wakeup } from '../../async/wakeup';
import { MessagingError } from '../../errors/messaging-error';
import { checkCount, checkDuration } from '../../util/assertions';
import { Heap, byPriority } from '../../util/heap';
import { quote } from '../../util/text';
import { Timer, nextTurn, yieldPeriodically } from '../../util/timer';
import type { BusEnvelope, Envelope } from '../envelope';

// A process that only enqueues may never start its bus, and must not keep a copy of all that it has stored.
const MAX_UNWANTED = 10_000;

/** An enqueued message whose time has come. */
export interface Queued {
  readonly envelope: Envelope;
  readonly priority: number;
  /** Goes up with each message. */
  readonly order: number;
}

/**
 * Decides the order in which enqueued messages reach ordinary subscribers. An array serves as a
 * FIFO queue.
 */
export interface Queue {
  push(queued: Queued): unknown;
  shift(): Queued | undefined;
}

/** How enqueued messages reach a bus's ordinary subscribers. */
export interface QueueOptions {
  /** Replaces the default priority queue. */
  queue?: Queue;
  /** Drains the queue this many milliseconds after a message arrives in it, and not at once. */
  drainInterval?: number;
  /** How many messages may wait for this bus's ordinary subscribers. Default: 250,000. */
  maxQueued?: number;
}

/** A message in the local queue, with the function that delivers it. */
export interface QueuedJob {
  readonly envelope: BusEnvelope;
  readonly priority: number;
  readonly dueAt: number;
  readonly expiresAt: number | undefined;
  /** Only durable names want the message so far. It waits in case an ordinary subscriber comes before `start()`. */
  readonly isUnwanted: boolean;
  run(): Promise<void>;
  /** Runs when the message has been delivered, dropped or has expired. */
  readonly onRemoved: (() => void) | undefined;
}

interface Waiting extends Queued {
  readonly job: QueuedJob;
  timer?: Timer;
}

/** Holds enqueued messages in memory, and delivers them one at a time. */
export class LocalQueue {
  /** The message that is being delivered. */
  current: BusEnvelope | undefined;
  readonly #queue: Queue;
  readonly #interval: number;
  readonly #maxQueued: number;
  readonly #isRunning: () => boolean;
  readonly #waiting = new Map<string, Waiting>();
  readonly #hurry = new Wakeup();
  #isHurried = false;
  #order = 0;
  #unwanted = 0;
  #draining: Promise<void> | undefined;

  constructor(options: QueueOptions, isRunning: () => boolean) {
    this.#queue = options.queue ?? new Heap<Queued>(byPriority);
    this.#interval = checkDuration('drainInterval', options.drainInterval ?? 0);
    this.#maxQueued = checkCount('maxQueued', options.maxQueued ?? 250_000);
    this.#isRunning = isRunning;
  }

  get isDraining(): boolean {
    return !!this.#draining;
  }

  find(id: string): BusEnvelope | undefined {
    const job = this.#waiting.get(id)?.job;
    return job?.isUnwanted ? undefined : job?.envelope;
  }

  /** Throws `overloaded` if the queue is full, counting the `coming` messages that are on their way. */
  checkRoom({ topic }: BusEnvelope, coming = 0): void {
    if (this.#waiting.size - this.#unwanted + coming < this.#maxQueued) return;
    const text = `${quote(topic.toString())} goes past maxQueued (${this.#maxQueued}).`;
    throw new MessagingError('overloaded', text);
  }

  add(job: QueuedJob): void {
    const { envelope, priority, dueAt, isUnwanted } = job;
    if (isUnwanted && this.#unwanted >= MAX_UNWANTED) return;
    this.drop(envelope.id);
    if (isUnwanted) this.#unwanted++;
    const waiting: Waiting = { envelope, priority, order: this.#order++, job };
    const makeDue = () => {
      this.#queue.push(waiting);
      this.wake();
    };
    this.#waiting.set(envelope.id, waiting);
    if (dueAt <= Date.now()) return makeDue();
    waiting.timer = new Timer(dueAt - Date.now(), makeDue);
    // The store has the message, so this copy is no reason for the process to stay.
    if (isUnwanted) waiting.timer.unref();
  }

  drop(id: string): void {
    this.#take(id)?.onRemoved?.();
  }

  clear(): void {
    for (const id of this.#waiting.keys()) this.drop(id);
    while (this.#queue.shift());
  }

  wake(): void {
    if (this.#isRunning()) this.#draining ??= outsideTransaction(() => this.#drain());
  }

  /** Skips any interval, and resolves when nothing is being delivered. */
  async settled(): Promise<void> {
    this.#isHurried = true;
    if (this.#draining) this.#hurry.notify();
    while (this.#draining) await this.#draining;
    this.#isHurried = false;
  }

  #take(id: string): QueuedJob | undefined {
    const waiting = this.#waiting.get(id);
    this.#waiting.delete(id);
    waiting?.timer?.stop();
    if (waiting?.job.isUnwanted) this.#unwanted--;
    return waiting?.job;
  }

  async #drain(): Promise<void> {
    // Waits a whole turn of the event loop, so that messages which are enqueued together are
    // ordered by priority.
    await (this.#interval > 0 && !this.#isHurried ? this.#hurry.wait(this.#interval) : nextTurn());
    for (let next; this.#isRunning() && (next = this.#queue.shift() as Waiting | undefined);) {
      const { envelope, expiresAt = Infinity } = next.job;
      if (this.#waiting.get(envelope.id) !== next) continue;
      this.#take(envelope.id);
      if (expiresAt > Date.now()) {
        this.current = envelope;
        await next.job.run();
        this.current = undefined;
      }
      next.job.onRemoved?.();
      await yieldPeriodically();
    }
    this.#draining = undefined;
  }
}
