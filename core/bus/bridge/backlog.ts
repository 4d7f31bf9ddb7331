import { List } from '../../util/collections';
import type { BridgeMessage } from './bridge-message';
import type { BridgeSettings } from './options';

/** A bounded queue of messages that wait to cross a bridge. Past a bound, the oldest are dropped. */
export class Backlog<Item extends { message: BridgeMessage }> {
  /** How many messages were lost since the owner last reset this count. */
  missed = 0;
  readonly #settings: BridgeSettings;
  readonly #items = new List<Item>();
  #bytes = 0;

  constructor(settings: BridgeSettings) {
    this.#settings = settings;
  }

  get first(): Item | undefined {
    return this.#items.first?.value;
  }

  push(item: Item): void {
    const { maxBuffered, maxBufferedBytes } = this.#settings;
    this.#items.add(item);
    this.#bytes += item.message.body.length;
    for (
      ;
      this.#items.size > maxBuffered || (this.#bytes > maxBufferedBytes && this.#items.size > 1);
      this.missed++
    )
      this.shift();
  }

  shift(): Item | undefined {
    const item = this.#items.shift();
    this.#bytes -= item?.message.body.length ?? 0;
    return item;
  }
}
