// Large enough that a subscriber can wait for a later message, and small enough that a slow
// subscriber causes backpressure.
import { MessagingError } from '../../errors/messaging-error';
import { Timer } from '../../util/timer';
import type { BridgeSettings } from './options';

const BASE_SIZE = 64;
const STALL_MS = 100;

/**
 * Limits how many of one link's messages are in delivery, which passes backpressure to the other node.
 *
 * Subscribers may be waiting for answers that are stuck behind that limit. So if the window is full,
 * no delivery ends, and the bus has sent or subscribed meanwhile, the window grows, up to the bridge's
 * `maxBuffered`. The window doubles while the new deliveries also send or subscribe, and shrinks
 * back once the stall is over.
 */
export class DeliveryWindow {
  readonly #settings: BridgeSettings;
  #size = BASE_SIZE;
  #running = 0;
  #bytes = 0;
  /** When the bus last did something that may call for an answer: since the window last grew, or before. */
  #asked: 'lately' | 'earlier' | undefined;
  #stall: Timer | undefined;
  #onRoom: (() => void) | undefined;
  #isClosed = false;

  constructor(settings: BridgeSettings) {
    this.#settings = settings;
  }

  /** Starts a delivery, which must not reject. Returns a promise if the next message has to wait. */
  run(bytes: number, deliver: () => Promise<unknown>): Promise<void> | undefined {
    this.#running++;
    this.#bytes += bytes;
    void deliver().then(() => {
      this.#bytes -= bytes;
      if (--this.#running < BASE_SIZE) this.#size = BASE_SIZE;
      if (this.#running === 0) this.#asked = undefined;
      this.#makeRoom();
    });
    if (this.#running < this.#size || this.#isClosed) return undefined;
    const room = new Promise<void>((resolve) => (this.#onRoom = resolve));
    this.#watchForStall();
    return room;
  }

  /**
   * Records that the bus has sent over the link or subscribed, so that a running delivery may need
   * an answer.
   */
  expectAnswer(): void {
    if (this.#running === 0) return;
    this.#asked = 'lately';
    this.#watchForStall();
  }

  close(): void {
    this.#isClosed = true;
    this.#makeRoom();
  }

  #watchForStall(): void {
    if (this.#onRoom && this.#asked) this.#stall ??= new Timer(STALL_MS, () => this.#grow());
  }

  #grow(): void {
    const { maxBuffered, maxBufferedBytes, host } = this.#settings;
    if (this.#size >= maxBuffered || this.#bytes >= maxBufferedBytes) {
      const limit =
        this.#size >= maxBuffered
          ? `maxBuffered (${maxBuffered})`
          : `maxBufferedBytes (${maxBufferedBytes})`;
      const text = `A bridge waits for its ${this.#running} running deliveries, at ${limit}. No answer can reach them until one ends.`;
      if (this.#asked === 'lately') host.report(new MessagingError('overloaded', text));
      this.#asked = 'earlier';
      return;
    }
    this.#size = Math.min(
      maxBuffered,
      this.#size + (this.#asked === 'lately' ? this.#size : BASE_SIZE),
    );
    this.#asked = 'earlier';
    this.#makeRoom();
  }

  #makeRoom(): void {
    this.#stall?.stop();
    this.#onRoom?.();
    this.#stall = this.#onRoom = undefined;
  }
}
