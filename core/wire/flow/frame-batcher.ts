import type { Encoded } from '../../codec/format';
import { SendBuffer } from './send-buffer';

const PACK_LENGTH = 64 * 1024;
// A frame leaves at this many messages, so that both ends work at once. The count doubles with each
// such frame in one turn of the event loop.
const FIRST_PACK = 32;
// Enough promise steps for a handler behind a few interceptors, or a generator, to add its part.
const QUIET_STEPS = 12;

const resolved = Promise.resolve();

/**
 * Packs the messages that are ready in one turn of the event loop into one frame. The cost of a
 * channel is per frame, not per byte. It never waits for a timer, so packing adds no latency.
 */
export class FrameBatcher extends SendBuffer {
  /** How many frames have left. */
  flushes = 0;
  #packLength = 0;
  #text = '';
  #count = 0;
  #packCount = FIRST_PACK;
  #isLeadOnly = false;
  #stepsLeft = 0;

  /** Allows packing, in frames that stay under the far end's limit even as UTF-8. */
  packWithin(maxMessageBytes: number): void {
    this.#packLength = Math.min(PACK_LENGTH, maxMessageBytes / 3);
  }

  /** Whether a message of this length would join the frame that is being packed. */
  hasRoomFor(length: number): boolean {
    return this.#isLeadOnly || this.#text.length + length < this.#packLength;
  }

  /**
   * Adds a first message that must share its frame with the next message, however long that message
   * is.
   */
  lead(text: string): void {
    this.push({ text }, true);
    this.#isLeadOnly = true;
  }

  /** A lone message leaves after one promise step, unless it `hasFollowers`, as a stream's item does. */
  push({ text, bytes, extras }: Encoded, hasFollowers = false): void {
    if (bytes || extras?.moved) this.#sendBytes(bytes, extras?.moved);
    else if (!this.hasRoomFor(text.length)) this.flush();
    this.#text = this.#text ? `${this.#text}\n${text}` : text;
    this.#isLeadOnly = false;
    if (this.#stepsLeft === 0) void resolved.then(this.#step);
    this.#stepsLeft = hasFollowers || this.#stepsLeft > 0 ? QUIET_STEPS : 1;
    if (++this.#count < this.#packCount) return;
    this.#packCount *= 2;
    this.flush();
  }

  flush(): void {
    const text = this.#text;
    if (!text) return;
    this.#text = '';
    this.#count = 0;
    this.flushes++;
    this.send(text);
  }

  /** A message's first binary frame is its attachment, even if that is empty. */
  #sendBytes(attachment: Uint8Array = new Uint8Array(0), moved: Uint8Array[] = []): void {
    this.flush();
    for (const frame of [attachment, ...moved]) this.send(frame);
  }

  readonly #step = (): void => {
    if (--this.#stepsLeft > 0) return void resolved.then(this.#step);
    this.#packCount = FIRST_PACK;
    this.flush();
  };
}
