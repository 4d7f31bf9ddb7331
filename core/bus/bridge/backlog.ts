import { List } from '../../util/collections';
import type { BridgeMessage } from './bridge-message';
import type { BridgeSettings } from './options';

/** Messages that wait to cross a bridge, within bounds. Past a bound, the oldest are lost.  */
export class Backlog<Item extends { message: BridgeMessage }> {
  /** How many were lost since this was last set to 0. */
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
