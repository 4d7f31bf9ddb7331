import type { MessageRow } from './messages';
import type { Names } from './names';
import { TOMBSTONE_MS, type Tables } from './tables';

/** What is known of a message from the time when it was added. */
export interface Added {
  readonly seq: number;
  /** The `seq` of the repeating message of which this is an occurrence. */
  readonly series: number | undefined;
  readonly topic: string;
  /** Until when the store keeps a message that no name has taken. 0 for any other message. */
  readonly retainedUntil: number;
}

/**
 * Tells a message that was dropped from one that has finished, since neither has a row. Each method
 * runs inside a transaction.
 */
export class Tombstones {
  readonly #tables: Tables;
  readonly #names: Names;

  constructor(tables: Tables, names: Names) {
    this.#tables = tables;
    this.#names = names;
  }

  add({ seq, due_at }: MessageRow): void {
    if (!this.#tables.hasAdditions) return;
    const now = Date.now();
    const oldest = 'SELECT seq FROM callpost_dropped WHERE remove_at <= ? LIMIT 100';
    this.#tables.run(`DELETE FROM callpost_dropped WHERE seq IN (${oldest})`, now);
    const removeAt = Math.max(due_at, now) + TOMBSTONE_MS;
    this.#tables.run('INSERT OR REPLACE INTO callpost_dropped VALUES (?, ?)', seq, removeAt);
  }

  /** False if the message is surely stored or finished. This method needs no transaction. */
  mayBeRemoved({ seq, series, retainedUntil }: Added): boolean {
    if (series !== undefined && this.#wasDropped(series)) return true;
    if (this.#has('callpost_messages', seq)) return false;
    return Date.now() < retainedUntil || this.#wasDropped(seq);
  }

  wasRemoved(added: Added): boolean {
    if (!this.mayBeRemoved(added)) return false;
    // Not every removal leaves a tombstone. But a message that no name collects cannot have finished.
    const isCertain = added.retainedUntil === 0 || this.#wasDropped(added.seq);
    return isCertain || this.#names.index.namesFor(added.topic).length === 0;
  }

  #wasDropped(seq: number): boolean {
    return this.#tables.hasAdditions && this.#has('callpost_dropped', seq);
  }

  #has(table: string, seq: number): boolean {
    return this.#tables.all(`SELECT 1 FROM ${table} WHERE seq = ?`, seq).length > 0;
  }
}
