import { newerFormat } from '../../core/store/errors';
import { REPEATS } from '../../core/store/store';
import { getOrCreate } from '../../core/util/collections';
import { isFull, type SqliteDatabase } from './connection';

const FORMAT = 1;

/** The condition of the index on the unfinished occurrences of repeating messages. */
export const IS_OCCURRENCE = "finished = 0 AND keyed = 0 AND instr(id, '#') > 0";

// docs/stores.md describes these tables. A change needs a new FORMAT, and a migration.
const SCHEMA = `
  CREATE TABLE callpost_meta (format INTEGER NOT NULL, messages INTEGER NOT NULL);
  INSERT INTO callpost_meta VALUES (${FORMAT}, 0);
  CREATE TABLE callpost_names (name TEXT PRIMARY KEY, filter TEXT NOT NULL) WITHOUT ROWID;
  CREATE TABLE callpost_messages (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    topic TEXT NOT NULL,
    time INTEGER NOT NULL,
    priority REAL NOT NULL,
    due_at INTEGER NOT NULL,
    expires_at INTEGER,
    keyed INTEGER NOT NULL,
    finished INTEGER NOT NULL,
    remove_at INTEGER,
    body TEXT NOT NULL
  );
  CREATE INDEX callpost_leaving ON callpost_messages (remove_at) WHERE remove_at IS NOT NULL;
  CREATE TABLE callpost_deliveries (
    seq INTEGER NOT NULL,
    name TEXT NOT NULL,
    state TEXT NOT NULL,
    priority REAL NOT NULL,
    wake_at INTEGER,
    attempts INTEGER NOT NULL DEFAULT 0,
    claims INTEGER NOT NULL DEFAULT 0,
    abandoned INTEGER NOT NULL DEFAULT 0,
    error TEXT,
    PRIMARY KEY (seq, name)
  ) WITHOUT ROWID;
  CREATE INDEX callpost_ready ON callpost_deliveries (name, priority DESC, seq)
    WHERE state = 'waiting' AND wake_at IS NULL;
  CREATE INDEX callpost_timed ON callpost_deliveries (name, wake_at) WHERE wake_at IS NOT NULL;
  CREATE INDEX callpost_dead ON callpost_deliveries (seq) WHERE state = 'dead';
`;

/** How long a drop is remembered after the message fell due. A paused bus may still have the message. */
export const TOMBSTONE_MS = 7 * 24 * 60 * 60 * 1000;

const NAMES_CHANGED = 'BEGIN UPDATE callpost_meta SET names_version = hex(randomblob(8)); END';

// Part of format 1 that callpost 1.0.0 neither creates nor minds. The version of the names is
// random, so that a number which a rollback has taken back is never used for other names. The last two
// triggers leave tombstones for a user's own DELETE, and for a drop by 1.0.0.
const ADDITIONS = `
  ALTER TABLE callpost_meta ADD COLUMN names_version TEXT NOT NULL DEFAULT '';
  CREATE TRIGGER callpost_name_added AFTER INSERT ON callpost_names ${NAMES_CHANGED};
  CREATE TRIGGER callpost_name_changed AFTER UPDATE ON callpost_names ${NAMES_CHANGED};
  CREATE TRIGGER callpost_name_removed AFTER DELETE ON callpost_names ${NAMES_CHANGED};
  CREATE TABLE callpost_dropped (seq INTEGER PRIMARY KEY, remove_at INTEGER NOT NULL);
  CREATE INDEX callpost_forgotten ON callpost_dropped (remove_at);
  CREATE TRIGGER callpost_message_removed AFTER DELETE ON callpost_messages
  WHEN EXISTS (SELECT 1 FROM callpost_deliveries WHERE seq = old.seq) BEGIN
    DELETE FROM callpost_deliveries WHERE seq = old.seq;
    INSERT OR REPLACE INTO callpost_dropped VALUES (old.seq, max(old.due_at, old.time) + ${TOMBSTONE_MS});
  END;
  CREATE TRIGGER callpost_delivery_removed AFTER DELETE ON callpost_deliveries
  WHEN old.state IN ('waiting', 'dead') BEGIN
    INSERT OR REPLACE INTO callpost_dropped
    SELECT seq, max(due_at, time) + ${TOMBSTONE_MS} FROM callpost_messages WHERE seq = old.seq
    AND (old.name = '${REPEATS}' OR EXISTS (SELECT 1 FROM callpost_names WHERE name = old.name))
    AND NOT EXISTS (
      SELECT 1 FROM callpost_deliveries WHERE seq = old.seq AND state NOT IN ('done', 'expired')
    );
  END;
  CREATE INDEX callpost_expiring ON callpost_messages (expires_at)
    WHERE expires_at IS NOT NULL AND finished = 0;
  CREATE INDEX callpost_occurrences ON callpost_messages (id) WHERE ${IS_OCCURRENCE};
`;

type Meta = { format: number; messages: number; names_version?: string };

type Value = string | number | null;

interface Statement {
  run(...values: Value[]): { changes: number | bigint; lastInsertRowid: number | bigint };
  all(...values: Value[]): unknown[];
}

/** callpost's tables in the user's database, and the prepared statements on them. */
export class Tables {
  /** The number of stored messages. It is kept in a row, since counting takes linear time. */
  messages = 0;
  /** Changes with the durable names. Undefined while the database lacks the additions. */
  namesVersion: string | undefined;
  #hasNoRoomForAdditions = false;
  readonly #db: SqliteDatabase;
  readonly #statements = new Map<string, Statement>();

  constructor(db: SqliteDatabase) {
    this.#db = db;
  }

  get hasAdditions(): boolean {
    return this.namesVersion !== undefined;
  }

  /** Returns whether the tables exist, and throws if they have a newer format. */
  check(): boolean {
    const found = this.all(
      "SELECT 1 FROM sqlite_master WHERE name IN ('callpost_meta', 'callpost_dropped')",
    );
    if (found.length === 0) return false;
    const columns = found.length > 1 ? '*' : 'format, messages';
    const [meta] = this.all<Meta>(`SELECT ${columns} FROM callpost_meta`);
    if (meta && meta.format > FORMAT) throw newerFormat(meta.format, FORMAT);
    this.messages = meta?.messages ?? 0;
    this.namesVersion = meta?.names_version;
    return true;
  }

  /**
   * Runs `work`, after creating the tables if needed. The caller must have opened a transaction.
   */
  use<T>(work: () => T): T {
    if (!this.check()) {
      this.#db.exec(SCHEMA);
      this.check();
    }
    if (!this.hasAdditions && !this.#hasNoRoomForAdditions) this.#makeAdditions();
    const before = this.messages;
    const result = work();
    if (this.messages !== before) this.run('UPDATE callpost_meta SET messages = ?', this.messages);
    return result;
  }

  /** Reads `namesVersion` again, after a change of the names. */
  readNamesVersion(): string | undefined {
    if (!this.hasAdditions) return undefined;
    const [meta] = this.all<Meta>('SELECT names_version FROM callpost_meta');
    return (this.namesVersion = meta?.names_version);
  }

  /** Runs a statement, and returns how many rows it changed. */
  run(sql: string, ...values: Value[]): number {
    return Number(this.#prepare(sql).run(...values).changes);
  }

  /** Runs an insert, and returns the new row's id, or undefined if no row was inserted. */
  insert(sql: string, ...values: Value[]): number | undefined {
    const { changes, lastInsertRowid } = this.#prepare(sql).run(...values);
    return changes ? Number(lastInsertRowid) : undefined;
  }

  all<Row>(sql: string, ...values: Value[]): Row[] {
    const rows = this.#prepare(sql).all(...values) as Record<string, unknown>[];
    // The user's handle may be set to return every integer as a bigint.
    for (const row of rows)
      for (const key in row) if (typeof row[key] === 'bigint') row[key] = Number(row[key]);
    return rows as Row[];
  }

  /** A full database goes on without the additions, so that it can still be drained. */
  #makeAdditions(): void {
    try {
      this.#db.exec(ADDITIONS);
    } catch (error) {
      this.#hasNoRoomForAdditions = isFull(error);
      throw error;
    }
    this.check();
  }

  #prepare(sql: string): Statement {
    return getOrCreate(this.#statements, sql, () => this.#db.prepare(sql) as Statement);
  }
}

/** Drivers cut or change a NUL and a lone surrogate, so ids and topics are stored with JSON's escapes. */
export function escaped(text: string): string {
  return JSON.stringify(text).slice(1, -1);
}

/** Undoes {@link escaped}. */
export function unescaped(text: string): string {
  return text.includes('\\') ? (JSON.parse(`"${text}"`) as string) : text;
}
