import type { Messages } from './messages';
import { IS_OCCURRENCE, escaped, type Tables } from './tables';

// An occurrence's id is its series' id, "#", and a time. "$" is the character after "#". The limit
// keeps a pile of dead letters from slowing each turn.
const UNTRIED = `
  SELECT message.seq, name FROM (
    SELECT seq, remove_at FROM callpost_messages INDEXED BY callpost_occurrences
    WHERE ${IS_OCCURRENCE} AND id > ? || '#' AND id < ? || '$'
      AND instr(substr(id, length(?) + 2), '#') = 0
    ORDER BY id DESC LIMIT 1000
  ) AS message LEFT JOIN callpost_deliveries USING (seq)
  WHERE remove_at IS NOT NULL OR (state = 'waiting' AND attempts = 0)`;

/** A delivery that waits for its first attempt, or without a name, a message that no name has taken. */
type Untried = { seq: number; name: string | null };

/** Keeps the occurrences of repeating messages from piling up. Each method runs inside a transaction. */
export class Occurrences {
  readonly #tables: Tables;
  readonly #messages: Messages;

  constructor(tables: Tables, messages: Messages) {
    this.#tables = tables;
    this.#messages = messages;
  }

  /** Returns the names that have no earlier occurrence waiting. An unclaimed one gives way to the new one. */
  namesWithout(series: string, names: string[]): string[] {
    const untried = this.#untried(series);
    for (const { seq, name } of untried) if (name === null) this.#messages.remove(seq);
    const waiting = new Set(untried.map(({ name }) => name));
    return names.filter((name) => !waiting.has(name));
  }

  /** Removes what has not begun of a series that is dropped. */
  withdraw(series: string): void {
    for (const { seq, name } of this.#untried(series)) {
      if (name === null) this.#messages.remove(seq);
      else this.#messages.dropDelivery(seq, name);
    }
  }

  #untried(series: string): Untried[] {
    const id = escaped(series);
    return this.#tables.hasAdditions ? this.#tables.all<Untried>(UNTRIED, id, id, id) : [];
  }
}
