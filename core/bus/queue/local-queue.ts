import { outsideTransaction } from '../../async/ambient-transaction';
import { Wakeup } from '../../async/wakeup';
import { MessagingError } from '../../errors/messaging-error';
import { checkCount, checkDuration } from '../../util/assertions';
import { onClockJump } from '../../util/clock';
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
  /** The repeating message of which this is a turn. Only one of its turns waits at a time. */
  readonly series: string | undefined;
  /** Only durable names want the message so far. It waits in case an ordinary subscriber comes before `start()`. */
  readonly isUnwanted: boolean;
  run(): Promise<void>;
  /** Whether someone has removed the message from the store. See `Store.watch`. */
  readonly wasRemoved: (() => boolean | Promise<boolean>) | undefined;
  /** Runs when the message has been delivered, dropped or has expired. */
  readonly onRemoved: (() => void) | undefined;
}

interface Waiting extends Queued {
  readonly job: QueuedJob;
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
  /** The timers of the messages that are not due yet. */
  readonly #timers = new Map<Waiting, Timer>();
  readonly #waitingSeries = new Set<string | undefined>();
  readonly #hurry = new Wakeup();
  #stopWatchingClock: (() => void) | undefined;
  #isHurried = false;
  #order = 0;
  #unwanted = 0;
  /** A message that had left the queue when the bus paused. It goes first. */
  #head: Waiting | undefined;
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
    const { envelope, priority, series, isUnwanted } = job;
    if (isUnwanted && this.#unwanted >= MAX_UNWANTED) return;
    if (this.#waitingSeries.has(series)) return;
    if (series !== undefined) this.#waitingSeries.add(series);
    this.drop(envelope.id);
    if (isUnwanted) this.#unwanted++;
    const waiting: Waiting = { envelope, priority, order: this.#order++, job };
    this.#waiting.set(envelope.id, waiting);
    this.#queueWhenDue(waiting);
  }

  drop(id: string): void {
    this.#take(id)?.onRemoved?.();
  }

  /** Drops a waiting message if its store has lost it. Returns a promise only if that takes time to learn. */
  dropIfRemoved(id: string): Promise<void> | undefined {
    const waiting = this.#waiting.get(id);
    const dropIf = (wasRemoved = false) => {
      if (wasRemoved && this.#waiting.get(id) === waiting) this.drop(id);
    };
    const answer = waiting?.job.wasRemoved?.();
    // A store that does not answer has not said that the message is gone.
    return typeof answer === 'object' ? answer.then(dropIf, () => {}) : void dropIf(answer);
  }

  clear(): void {
    for (const id of this.#waiting.keys()) this.drop(id);
    while (this.#shift());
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

  #queueWhenDue(waiting: Waiting): void {
    const { dueAt, isUnwanted } = waiting.job;
    const makeDue = () => {
      this.#stopTimer(waiting);
      this.#queue.push(waiting);
      this.wake();
    };
    if (dueAt <= Date.now()) return makeDue();
    const timer = new Timer(dueAt - Date.now(), makeDue);
    // The store has the message, so this copy is no reason for the process to stay.
    if (isUnwanted) timer.unref();
    this.#timers.get(waiting)?.stop();
    this.#timers.set(waiting, timer);
    this.#stopWatchingClock ??= onClockJump((ms) => {
      // After a jump back, a delay still lasts as long as was asked.
      if (ms > 0) for (const one of [...this.#timers.keys()]) this.#queueWhenDue(one);
    });
  }

  #stopTimer(waiting: Waiting): void {
    this.#timers.get(waiting)?.stop();
    if (!this.#timers.delete(waiting) || this.#timers.size > 0) return;
    this.#stopWatchingClock?.();
    this.#stopWatchingClock = undefined;
  }

  #shift(): Waiting | undefined {
    const next = this.#head ?? (this.#queue.shift() as Waiting | undefined);
    this.#head = undefined;
    return next;
  }

  #take(id: string): QueuedJob | undefined {
    const waiting = this.#waiting.get(id);
    this.#waiting.delete(id);
    if (waiting) this.#stopTimer(waiting);
    this.#waitingSeries.delete(waiting?.job.series);
    if (waiting?.job.isUnwanted) this.#unwanted--;
    return waiting?.job;
  }

  async #drain(): Promise<void> {
    // Waits a whole turn of the event loop, so that messages which are enqueued together are
    // ordered by priority.
    await (this.#interval > 0 && !this.#isHurried ? this.#hurry.wait(this.#interval) : nextTurn());
    for (let next; this.#isRunning() && (next = this.#shift());) {
      const { envelope, expiresAt = Infinity } = next.job;
      const checked = this.#waiting.get(envelope.id) === next && this.dropIfRemoved(envelope.id);
      if (checked) await checked;
      if (this.#waiting.get(envelope.id) !== next) continue;
      if (!this.#isRunning()) {
        this.#head = next;
        break;
      }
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
