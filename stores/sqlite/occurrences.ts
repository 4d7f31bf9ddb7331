import type { Messages } from './messages';
import { IS_OCCURRENCE, escaped, type Tables } from './tables';

// An occurrence's id is its series' id, "#", and a time. "$" is the character after "#". The limit
// keeps a pile of dead letters from slowing each turn.
const WAITING = `
  SELECT message.seq, name, attempts FROM (
    SELECT seq, remove_at FROM callpost_messages INDEXED BY callpost_occurrences
    WHERE ${IS_OCCURRENCE} AND id > ? || '#' AND id < ? || '$'
      AND instr(substr(id, length(?) + 2), '#') = 0
    ORDER BY id DESC LIMIT 1000
  ) AS message LEFT JOIN callpost_deliveries USING (seq)
  WHERE remove_at IS NOT NULL OR state = 'waiting'`;

/** A delivery that waits, or without a name, a message that no name has taken. */
type Waiting = { seq: number; name: string | null; attempts: number | null };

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
    const earlier = this.#waiting(series);
    for (const { seq, name } of earlier) if (name === null) this.#messages.remove(seq);
    const untried = new Set(
      earlier.filter(({ attempts }) => attempts === 0).map(({ name }) => name),
    );
    return names.filter((name) => !untried.has(name));
  }

  /** Removes what is waiting of a series that is dropped. */
  withdraw(series: string): void {
    for (const { seq, name } of this.#waiting(series)) {
      if (name === null) this.#messages.remove(seq);
      else this.#messages.dropDelivery(seq, name);
    }
  }

  #waiting(series: string): Waiting[] {
    const id = escaped(series);
    return this.#tables.hasAdditions ? this.#tables.all<Waiting>(WAITING, id, id, id) : [];
  }
}
