import type { Lease } from '../../async/lease';
import { RemoteStream } from '../../async/remote-stream';
import { CHUNK_BYTES } from '../../async/stream-source';
import { sizeOf, type Encoded, type Slot } from '../../codec/format';
import { bytesWhenParsed } from '../../codec/json-text';
import { MessagingError, restate } from '../../errors/messaging-error';
import { forCaller } from '../../errors/nested-errors';
import type { Account } from '../flow/memory';
import { WINDOW_BYTES } from '../protocol';
import type { Settings } from '../settings';
import { ItemReceiver } from './item-receiver';

// A full window of bytes, and the chunk that crosses its end.
const WINDOW_MEMORY = WINDOW_BYTES + 2 * CHUNK_BYTES;

/** What a received stream needs of its link. */
export interface StreamLink {
  readonly settings: Settings;
  readonly account: Account;
  credit(stream: ReceivedStream, count: number, window: number): void;
  onRead(): void;
  /** The reader takes no more items. */
  onOver(stream: ReceivedStream): void;
}

/**
 * One stream of a message or a result, at the end that reads it. It gets a full window only while the
 * memory can spare one. Otherwise its producer sends an item at a time, when the reader asks.
 */
export class ReceivedStream {
  readonly key: number;
  readonly type: string;
  readonly keepsTags: boolean | undefined;
  readonly isOfResult: boolean;
  readonly remote: RemoteStream;
  /** False once no further item can arrive. */
  isOpen = true;
  readonly #link: StreamLink;
  readonly #items: ItemReceiver;
  readonly #leases: Lease[] = [];
  #reservedBytes = 0;
  #heldBytes = 0;

  constructor(key: number, isWeb: boolean, { type, keepsTags, part }: Slot, link: StreamLink) {
    this.key = key;
    this.type = type;
    this.keepsTags = keepsTags;
    this.#link = link;
    this.isOfResult = part === 'result';
    this.remote = new RemoteStream(isWeb, {
      onStart: () => this.#credit(0),
      onRead: () => link.onRead(),
      onOver: () => {
        this.#freeMemory();
        link.onOver(this);
      },
    });
    const { reader } = this.remote;
    this.#items = new ItemReceiver(reader, this, link.settings, (count) => this.#credit(count));
    this.#items.window = 0;
  }

  /** Whether the unread items take `bytes` of memory, and more than the stream's window allows for. */
  holds(bytes: number): boolean {
    return (
      this.#unreadBytes >= Math.max(bytes, this.#items.window === WINDOW_BYTES ? WINDOW_MEMORY : 0)
    );
  }

  /** At most what the unread items take in memory. */
  get #unreadBytes(): number {
    return this.remote.reader.items.size > 0 ? this.#heldBytes : 0;
  }

  /** Throws if the item cannot be taken. */
  push(item: unknown, line: Encoded): void {
    this.#heldBytes = this.#unreadBytes;
    if (!this.remote.reader.isWaiting) this.#hold(line);
    this.#items.push(item, line);
  }

  /** Ends the stream after the items that have arrived. */
  end(failure?: { error: unknown }): void {
    this.remote.end(failure && { error: this.#forReader(failure.error) });
    // What is left of a result belongs to its caller, like any other part of that result.
    if (this.isOfResult) this.#freeMemory();
  }

  #credit(count: number): void {
    if (!this.isOpen) return;
    const { memory, pacedByLink } = this.#link.settings;
    const items = this.#items;
    if (items.window < WINDOW_BYTES) {
      const hasRoom = memory.canSpare(WINDOW_MEMORY);
      if (hasRoom) this.#reserve(WINDOW_MEMORY);
      items.window = hasRoom ? WINDOW_BYTES : 1;
    }
    // The link paces a result by itself, and has no way back for the credit.
    if (!pacedByLink || !this.isOfResult) this.#link.credit(this, count, items.window);
  }

  #hold(line: Encoded): void {
    const { settings, account } = this.#link;
    this.#heldBytes += bytesWhenParsed(line.text, Infinity)! + sizeOf(line) - line.text.length;
    const lacking = this.#heldBytes - this.#reservedBytes;
    if (lacking <= 0) return;
    // Doubling keeps the leases few.
    const bytes = settings.memory.canSpare(this.#heldBytes) ? this.#heldBytes : lacking;
    const obstacle = settings.memory.obstacle(this.type, bytes, account);
    if (obstacle) throw obstacle;
    this.#reserve(bytes);
  }

  #reserve(bytes: number): void {
    this.#reservedBytes += bytes;
    this.#leases.push(this.#link.settings.memory.reserve(bytes, this.#link.account));
  }

  #freeMemory(): void {
    for (const lease of this.#leases.splice(0)) lease.release();
  }

  /** A failure of a result's stream is that of a call which has run. */
  #forReader(error: unknown): unknown {
    const isOurs = this.isOfResult && error instanceof MessagingError;
    return isOurs ? forCaller(restate(error, true)) : error;
  }
}
