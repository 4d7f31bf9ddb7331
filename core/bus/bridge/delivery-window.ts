// Enough that a subscriber can wait for a later message, and few enough that a slow subscriber is felt.
import { MessagingError } from '../../errors/messaging-error';
import { List, unlink } from '../../util/collections';
import { Timer } from '../../util/timer';
import type { BridgeSettings } from './options';

const BASE_SIZE = 64;
const STALL_MS = 100;
const LONG_STALL_MS = 5000;

/**
 * Limits how many of one link's messages are in delivery, which passes backpressure to the other node.
 *
 * Subscribers may be waiting for answers that are stuck behind that limit. Nothing tells such a
 * subscriber from a slow one, so the window counts questions: sends over the link, and new
 * subscriptions. When it is full and no delivery ends, it grows, up to the bridge's `maxBuffered`:
 *
 * - after a short stall it doubles, if there was a question for every second running delivery;
 * - after a long stall it takes one more base size, if there was any question at all.
 *
 * It shrinks back once fewer deliveries than the base size are running.
 */
export class DeliveryWindow {
  readonly #settings: BridgeSettings;
  /** For each running delivery, oldest first, how many questions had come before it. */
  readonly #running = new List<number>();
  #size = BASE_SIZE;
  #bytes = 0;
  /** How many questions there have been since the last delivery ended with none left running. */
  #questions = 0;
  #stall: { readonly timer: Timer; readonly isShort: boolean } | undefined;
  #onRoom: (() => void) | undefined;
  #hasReported = false;
  #isClosed = false;

  constructor(settings: BridgeSettings) {
    this.#settings = settings;
  }

  /** Starts a delivery, which must not reject. Returns a promise if the next message has to wait. */
  run(bytes: number, deliver: () => Promise<unknown>): Promise<void> | undefined {
    const node = this.#running.add(this.#questions);
    this.#bytes += bytes;
    void deliver().then(() => {
      unlink(node);
      this.#bytes -= bytes;
      if (this.#running.size < BASE_SIZE) [this.#size, this.#hasReported] = [BASE_SIZE, false];
      if (this.#running.size === 0) this.#questions = 0;
      this.#makeRoom();
    });
    if (this.#running.size < this.#size || this.#isClosed) return undefined;
    const room = new Promise<void>((resolve) => (this.#onRoom = resolve));
    this.#watchForStall();
    return room;
  }

  /** Counts a question: the bus has sent over the link, or has subscribed. */
  expectAnswer(): void {
    this.#questions++;
    this.#watchForStall();
  }

  close(): void {
    this.#isClosed = true;
    this.#makeRoom();
  }

  #watchForStall(): void {
    if (!this.#onRoom || this.#questions === 0) return;
    const isShort = 2 * (this.#questions - this.#running.first!.value) >= this.#running.size;
    if (this.#stall?.isShort === isShort) return;
    this.#stall?.timer.stop();
    const timer = new Timer(isShort ? STALL_MS : LONG_STALL_MS, () =>
      this.#grow(isShort ? this.#size : BASE_SIZE),
    );
    this.#stall = { timer, isShort };
  }

  #grow(step: number): void {
    const { maxBuffered, maxBufferedBytes, host } = this.#settings;
    if (this.#size < maxBuffered && this.#bytes < maxBufferedBytes) {
      this.#size = Math.min(maxBuffered, this.#size + step);
      return this.#makeRoom();
    }
    const limit =
      this.#size >= maxBuffered
        ? `maxBuffered (${maxBuffered})`
        : `maxBufferedBytes (${maxBufferedBytes})`;
    const text = `A bridge waits for its ${this.#running.size} running deliveries, at ${limit}. No answer can reach them until one ends.`;
    if (!this.#hasReported) host.report(new MessagingError('overloaded', text));
    this.#hasReported = true;
  }

  #makeRoom(): void {
    this.#stall?.timer.stop();
    this.#onRoom?.();
    this.#stall = this.#onRoom = undefined;
  }
}
