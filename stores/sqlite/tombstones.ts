import type { MessageRow } from './messages';
import type { Names } from './names';
import type { Tables } from './tables';

// How long after it fell due a message may still wait in the queue of a paused bus.
const KEPT_MS = 7 * 24 * 60 * 60 * 1000;

/** What is known of a message from the time when it was added. */
export interface Added {
  readonly seq: number;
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
    const removeAt = Math.max(due_at, now) + KEPT_MS;
    this.#tables.run('INSERT OR REPLACE INTO callpost_dropped VALUES (?, ?)', seq, removeAt);
  }

  /** False if the message is surely stored or finished. This method needs no transaction. */
  mayBeRemoved({ seq, retainedUntil }: Added): boolean {
    if (this.#has('callpost_messages', seq)) return false;
    return Date.now() < retainedUntil || this.#wasDropped(seq);
  }

  wasRemoved(added: Added): boolean {
    if (!this.mayBeRemoved(added)) return false;
    // SQL and callpost 1.0.0 leave no tombstone. But a message that no name collects cannot have finished.
    return this.#wasDropped(added.seq) || this.#names.index.namesFor(added.topic).length === 0;
  }

  #wasDropped(seq: number): boolean {
    return this.#tables.hasAdditions && this.#has('callpost_dropped', seq);
  }

  #has(table: string, seq: number): boolean {
    return this.#tables.all(`SELECT 1 FROM ${table} WHERE seq = ?`, seq).length > 0;
  }
}
