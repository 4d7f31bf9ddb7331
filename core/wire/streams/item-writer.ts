import type { Sink } from '../../async/item-reader';
import { encode } from '../../codec/encode';
import { sizeOf, type Codec, type Encoded, type Slot } from '../../codec/format';
import { List } from '../../util/collections';
import type { FrameBatcher } from '../flow/frame-batcher';
import { OPENING, WINDOW_BYTES, WINDOW_ITEMS } from '../protocol';
import type { Asked } from '../inbound/replies';

/**
 * Sends the items of one stream, with backpressure on the producer when the reader's window is
 * full.
 */
export class ItemWriter implements Sink {
  started = false;
  #window = WINDOW_BYTES;
  readonly #batcher: FrameBatcher;
  readonly #needsCredit: boolean;
  readonly #codec: Codec;
  readonly #slot: Slot;
  readonly #unread = new List<number>();
  #unreadBytes = 0;
  #onCredit: (() => void) | undefined;

  constructor(
    { wireId, type, codec, isValueStream }: Asked & { codec: Codec },
    batcher: FrameBatcher,
    needsCredit: boolean,
  ) {
    const before = `${OPENING}"method":"rpc.item","params":{"${isValueStream ? 'stream' : 'id'}":${wireId},"item":`;
    this.#slot = { type, part: 'item', before, after: '}}' };
    this.#codec = codec;
    this.#batcher = batcher;
    this.#needsCredit = needsCredit;
  }

  push(item: unknown): Promise<void> | undefined {
    const encoded = encode(item, this.#codec, this.#slot);
    this.started = true;
    const blobs = encoded.extras?.blobs;
    return blobs ? blobs.fillIn(encoded).then((whole) => this.#write(whole)) : this.#write(encoded);
  }

  #write(encoded: Encoded): Promise<void> | undefined {
    if (this.#needsCredit) {
      this.#unread.add(sizeOf(encoded));
      this.#unreadBytes += sizeOf(encoded);
    }
    this.#batcher.push(encoded, true);
    return this.#isFull() || this.#batcher.whenClear() ? this.#rest() : undefined;
  }

  /** The reader has taken `count` more items, and may say how many bytes it now has room for. */
  credit(count: number, window?: unknown): void {
    if (typeof window === 'number' && window > 0) this.#window = Math.min(window, WINDOW_BYTES);
    while (count-- > 0 && this.#unread.size > 0) this.#unreadBytes -= this.#unread.shift()!;
    this.#onCredit?.();
  }

  #isFull(): boolean {
    return this.#unread.size >= WINDOW_ITEMS || this.#unreadBytes >= this.#window;
  }

  async #rest(): Promise<void> {
    while (this.#isFull()) await new Promise<void>((resolve) => (this.#onCredit = resolve));
    for (let clear; (clear = this.#batcher.whenClear());) await clear;
  }
}
