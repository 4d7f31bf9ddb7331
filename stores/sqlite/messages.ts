import {
  keepTime,
  type StoreOptions,
  type StoredDelivery,
  type StoredEntry,
  type StoredMessage,
} from '../../core/store/store';
import type { Names } from './names';
import { escaped, unescaped, type Tables } from './tables';

const PAGE = 500;

/** A row of callpost_messages. */
export interface MessageRow {
  seq: number;
  id: string;
  topic: string;
  time: number;
  priority: number;
  due_at: number;
  expires_at: number | null;
  keyed: number;
  finished: number;
  body: string;
}

// A read does not remove the messages whose time is up, and so has to pass over them.
const IS_KEPT = '(remove_at IS NULL OR remove_at > ?)';

const LISTED = 'seq IN (SELECT value FROM json_each(?))';

const REMOVE_ONLY_DELIVERIES = `
  DELETE FROM callpost_deliveries AS own WHERE name = ? AND state = 'delivering' AND ${LISTED}
  AND NOT EXISTS (SELECT 1 FROM callpost_deliveries WHERE seq = own.seq AND name != own.name)
  RETURNING seq`;

type Unclaimed = { remove_at: number; seq: number };

/** Converts a row to a stored message. */
export function messageOf({
  id,
  topic,
  body,
  time,
  priority,
  due_at,
  expires_at,
  keyed,
}: Omit<MessageRow, 'finished'>): StoredMessage {
  return {
    id: unescaped(id),
    topic: unescaped(topic),
    body,
    time,
    priority,
    dueAt: due_at,
    expiresAt: expires_at ?? undefined,
    isKeyed: keyed === 1,
  };
}

/** The life of messages in the tables, from arrival to removal. Each method runs inside a transaction. */
export class Messages {
  readonly #tables: Tables;
  readonly #settings: Required<StoreOptions>;
  readonly #names: Names;

  constructor(tables: Tables, names: Names, settings: Required<StoreOptions>) {
    this.#names = names;
    this.#tables = tables;
    this.#settings = settings;
  }

  /** Removes the messages whose time is up. */
  sweep(): void {
    // The limit is twice the operations of one group commit, so that removal keeps up with
    // additions.
    const leaving =
      'SELECT seq FROM callpost_messages WHERE remove_at <= ? ORDER BY remove_at LIMIT 2000';
    for (const { seq } of this.#tables.all<MessageRow>(leaving, Date.now())) this.remove(seq);
  }

  /** Gives the messages that nobody has received to the names that now collect them. */
  adoptUnclaimed(): void {
    const { index } = this.#names;
    // Reads unclaimed messages in pages, so that memory stays flat however many there are.
    const unclaimed = `SELECT seq, topic, priority, due_at, remove_at FROM callpost_messages
      WHERE (remove_at, seq) > (?, ?) AND remove_at IS NOT NULL AND finished = 0 ORDER BY remove_at, seq LIMIT ${PAGE}`;
    for (let last: Unclaimed | undefined = { remove_at: Date.now(), seq: 0 }; last;) {
      const page: (MessageRow & Unclaimed)[] = this.#tables.all(
        unclaimed,
        last.remove_at,
        last.seq,
      );
      for (const { seq, topic, priority, due_at } of page) {
        const names = index.namesFor(unescaped(topic));
        if (names.length > 0)
          this.#tables.run('UPDATE callpost_messages SET remove_at = NULL WHERE seq = ?', seq);
        this.#address(seq, names, priority, due_at);
      }
      last = page.at(-1);
    }
  }

  dropDeliveriesOf(name: string): void {
    const dropped = this.#tables.all<MessageRow>(
      'DELETE FROM callpost_deliveries WHERE name = ? RETURNING seq',
      name,
    );
    for (const { seq } of dropped) this.finishIfDone(seq);
  }

  /**
   * Stores a message that `names` collect, with a delivery for those that are `open`. Returns its
   * `seq`, or undefined if its id is taken.
   */
  add(message: StoredMessage, names: string[], open = names): number | undefined {
    const removeAt = names.length > 0 ? null : this.retainedUntil(message) || null;
    const seq = this.#insert(message, removeAt);
    if (seq === undefined) return undefined;
    this.#address(seq, open, message.priority, message.dueAt);
    if (open.length === 0 && removeAt === null) this.finishIfDone(seq);
    return seq;
  }

  /** Until when a message that is added now waits for a first durable name. 0 if it does not wait. */
  retainedUntil({ dueAt }: StoredMessage): number {
    const { retention } = this.#settings;
    return retention && Math.max(dueAt, Date.now()) + retention;
  }

  record(message: StoredMessage): void {
    const seq = this.#insert(message, null);
    if (seq !== undefined) this.finishIfDone(seq, false);
  }

  /** Finishes a message that has no delivery left to make. `isKeyed` saves a read. */
  finishIfDone(seq: number, isKeyed?: boolean): void {
    const open =
      "SELECT 1 FROM callpost_deliveries WHERE seq = ? AND state NOT IN ('done', 'expired') LIMIT 1";
    if (this.#tables.all(open, seq).length > 0) return;
    isKeyed ??=
      this.#tables.all<MessageRow>('SELECT keyed FROM callpost_messages WHERE seq = ?', seq)[0]
        ?.keyed === 1;
    const keep = keepTime(this.#settings, isKeyed);
    if (keep === 0) return this.remove(seq);
    this.#tables.run(
      'UPDATE callpost_messages SET finished = 1, remove_at = ? WHERE seq = ? AND finished = 0',
      Date.now() + keep,
      seq,
    );
  }

  /**
   * Finishes the usual messages in two statements for all: those that are not kept, and whose only
   * delivery is this name's. Returns the others.
   */
  removeUsual<One extends { seq: number; isKeyed: boolean }>(name: string, all: One[]): One[] {
    const unkept = all.filter(({ isKeyed }) => keepTime(this.#settings, isKeyed) === 0);
    if (unkept.length === 0) return all;
    const seqsOf = (rows: { seq: number }[]) => rows.map(({ seq }) => seq);
    const listed = JSON.stringify(seqsOf(unkept));
    const removed = seqsOf(this.#tables.all(REMOVE_ONLY_DELIVERIES, name, listed));
    const remove = `DELETE FROM callpost_messages WHERE ${LISTED}`;
    this.#tables.messages -= this.#tables.run(remove, JSON.stringify(removed));
    const gone = new Set(removed);
    return all.filter(({ seq }) => !gone.has(seq));
  }

  /** Removes one name's delivery of a message, and returns whether there was one. */
  dropDelivery(seq: number, name: string): boolean {
    const one = 'WHERE seq = ? AND name = ?';
    // A delivery that has ended leaves no tombstone, so ordinary subscribers still get the message.
    const end = `UPDATE callpost_deliveries SET state = 'done' ${one}`;
    if (this.#tables.run(end, seq, name) === 0) return false;
    this.#tables.run(`DELETE FROM callpost_deliveries ${one}`, seq, name);
    this.finishIfDone(seq);
    return true;
  }

  remove(seq: number): void {
    this.#tables.run('DELETE FROM callpost_deliveries WHERE seq = ?', seq);
    this.#tables.messages -= this.#tables.run('DELETE FROM callpost_messages WHERE seq = ?', seq);
  }

  withId(id: string): MessageRow | undefined {
    return this.#tables.all<MessageRow>(
      `SELECT * FROM callpost_messages WHERE id = ? AND ${IS_KEPT}`,
      escaped(id),
      Date.now(),
    )[0];
  }

  /** Returns the next page of finished messages, or of dead letters. */
  page(state: 'done' | 'dead', afterSeq: number): MessageRow[] {
    const chosen =
      state === 'done'
        ? 'finished = 1 AND seq > ?'
        : `seq IN (SELECT seq FROM callpost_deliveries WHERE state = 'dead' AND seq > ? ORDER BY seq LIMIT ${PAGE})`;
    return this.#tables.all(
      `SELECT * FROM callpost_messages WHERE ${chosen} AND ${IS_KEPT} ORDER BY seq LIMIT ${PAGE}`,
      afterSeq,
      Date.now(),
    );
  }

  entryOf(row: MessageRow): StoredEntry {
    const select = 'SELECT name, state, attempts, error FROM callpost_deliveries WHERE seq = ?';
    const deliveries = this.#tables
      .all<StoredDelivery>(select, row.seq)
      .map((one) => ({ ...one, error: one.error ?? undefined }));
    return { message: messageOf(row), isFinished: row.finished === 1, deliveries };
  }

  #insert(message: StoredMessage, removeAt: number | null): number | undefined {
    const { id, topic, time, priority, dueAt, expiresAt = null, isKeyed, body } = message;
    const seq = this.#tables.insert(
      'INSERT INTO callpost_messages VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, 0, ?, ?) ON CONFLICT (id) DO NOTHING',
      ...[
        escaped(id),
        escaped(topic),
        time,
        priority,
        dueAt,
        expiresAt,
        Number(isKeyed),
        removeAt,
        body,
      ],
    );
    if (seq !== undefined) this.#tables.messages++;
    return seq;
  }

  #address(seq: number, names: string[], priority: number, dueAt: number): void {
    const insert =
      "INSERT INTO callpost_deliveries (seq, name, state, priority, wake_at) VALUES (?, ?, 'waiting', ?, ?)";
    for (const name of names)
      this.#tables.run(insert, seq, name, priority, dueAt > Date.now() ? dueAt : null);
  }
}
