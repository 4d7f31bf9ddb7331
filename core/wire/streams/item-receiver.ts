import type { ItemReader } from '../../async/item-reader';
import { decode } from '../../codec/decode';
import { sizeOf, type Encoded, type Owner, type Slot } from '../../codec/format';
import { MessagingError } from '../../errors/messaging-error';
import { quote } from '../../util/text';
import { WINDOW_BYTES, WINDOW_ITEMS } from '../protocol';
import type { Settings } from '../settings';

// Credit for less than this share of the window would cost a frame for each item.
const LEAST_SHARE = 1 / 4;

/** Takes the items of one stream from a link, and gives credit as the reader catches up. */
export class ItemReceiver {
  /** How many bytes the producer may run ahead. */
  window = WINDOW_BYTES;
  readonly #reader: ItemReader<unknown>;
  readonly #slot: Slot;
  readonly #settings: Settings;
  readonly #giveCredit: (count: number) => void;
  /** The items for which no credit has been sent back yet. */
  #items = 0;
  #bytes = 0;
  #isCreditDue = false;

  constructor(
    reader: ItemReader<unknown>,
    { type, keepsTags }: Owner,
    settings: Settings,
    giveCredit: (count: number) => void,
  ) {
    this.#reader = reader;
    this.#slot = { type, keepsTags, part: 'item' };
    this.#settings = settings;
    this.#giveCredit = giveCredit;
  }

  /** Whether the producer has to wait. */
  get isFull(): boolean {
    return this.#hasUsed(1);
  }

  /** Throws if the item cannot be decoded, or has no credit. */
  push(item: unknown, line: Encoded): void {
    const { type } = this.#slot;
    if (this.isFull && !this.#settings.pacedByLink)
      throw new MessagingError('overloaded', `${quote(type)} ran ahead of its credit.`);
    const wantsMore = this.#reader.push(decode(item, line, this.#settings, this.#slot));
    this.#items++;
    this.#bytes += sizeOf(line);
    if (this.#isCreditDue || !this.#hasUsed(LEAST_SHARE)) return;
    this.#isCreditDue = true;
    void Promise.resolve(wantsMore).then(this.#credit);
  }

  #hasUsed(share: number): boolean {
    return this.#items >= WINDOW_ITEMS * share || this.#bytes >= this.window * share;
  }

  readonly #credit = (): void => {
    // More items may have arrived since the reader asked.
    if (this.#reader.items.size > 0) return void this.#reader.caughtUp()?.then(this.#credit);
    const count = this.#items;
    this.#items = this.#bytes = 0;
    this.#isCreditDue = false;
    this.#giveCredit(count);
  };
}
