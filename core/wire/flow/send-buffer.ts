import { List } from '../../util/collections';
import { textDecoder, toUtf8 } from '../../util/utf8';
import type { Frame, Link } from '../link';
import { LEAST_BACKLOG_BYTES, type Backlog, type Memory } from './memory';

// With this many bytes unsent, new work for the link waits. With twice as many, frames wait here.
const CONGESTION_BYTES = 1024 * 1024;

/**
 * Hands frames to a link at the pace of its reader. Frames that have to wait are kept as bytes,
 * outside the heap, and count against the receiver's memory.
 */
export abstract class SendBuffer {
  link: Link | undefined;
  readonly #memory: Memory;
  readonly #onFailure: (error: unknown, isDropped: boolean) => void;
  readonly #waiting = new List<{ bytes: Uint8Array; isText: boolean }>();
  #waitingBytes = 0;
  /** The link's last frame was the bytes of a message, and nothing may come between them and its text. */
  #owesText = false;
  #backlog: Backlog | undefined;
  #onClear: (() => void) | undefined;
  #clear: Promise<void> | undefined;

  constructor(memory: Memory, onFailure: (error: unknown, isDropped: boolean) => void) {
    this.#memory = memory;
    this.#onFailure = onFailure;
  }

  /** Whether enough bytes are unsent to count against `maxTotalBytes`. */
  get isBacklogged(): boolean {
    return this.#waitingBytes + this.#unsent() >= LEAST_BACKLOG_BYTES;
  }

  protected send(frame: Frame): void {
    if (this.#waiting.size === 0 && this.#linkHasRoom()) {
      this.#write(frame);
    } else {
      const isText = typeof frame === 'string';
      const bytes = isText ? toUtf8(frame) : frame;
      this.#waiting.add({ bytes, isText });
      this.#waitingBytes += bytes.length;
    }
    this.#count();
  }

  /** Resolves when a congested link has drained. Undefined if the link is not congested. */
  whenClear(): Promise<void> | undefined {
    if (!this.#isCongested()) return undefined;
    return (this.#clear ??= new Promise((resolve) => (this.#onClear = resolve)));
  }

  drained(): void {
    this.#count();
    while (this.#waiting.size > 0 && this.#linkHasRoom()) this.#writeNext();
    this.#count();
    if (this.#isCongested()) return;
    this.#onClear?.();
    this.#clear = this.#onClear = undefined;
  }

  /** Detaches and returns the link. Unless `abruptly`, the waiting frames are sent first. */
  detach(abruptly: boolean): Link | undefined {
    while (!abruptly && this.#waiting.size > 0) this.#writeNext();
    const { link } = this;
    this.link = undefined;
    while (this.#waiting.shift());
    this.#waitingBytes = 0;
    this.drained();
    return link;
  }

  #unsent(): number {
    return this.link?.unsent?.() || 0;
  }

  #linkHasRoom(): boolean {
    return this.#owesText || this.#unsent() < 2 * CONGESTION_BYTES;
  }

  #isCongested(): boolean {
    const most = this.#memory.isUnderPressure ? LEAST_BACKLOG_BYTES : CONGESTION_BYTES;
    return this.#waiting.size > 0 || this.#unsent() >= most;
  }

  #writeNext(): void {
    const { bytes, isText } = this.#waiting.shift()!;
    this.#waitingBytes -= bytes.length;
    this.#write(isText ? textDecoder().decode(bytes) : bytes);
  }

  #write(frame: Frame): void {
    this.#owesText = typeof frame !== 'string';
    try {
      this.link?.send(frame);
    } catch (error) {
      this.#onFailure(error, false);
    }
  }

  #count(): void {
    if (!this.#backlog && !this.isBacklogged) return;
    // A link may have sent its last bytes without saying so.
    this.#backlog ??= this.#memory.backlog((error) =>
      this.isBacklogged ? this.#onFailure(error, true) : this.#count(),
    );
    const unsent = this.#unsent();
    this.#backlog.set(this.#waitingBytes + unsent, unsent);
  }
}
