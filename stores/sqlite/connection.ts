import { handleLocks, type HandleLock } from '../../core/async/handle-locks';
import { Semaphore } from '../../core/async/semaphore';
import { sleep } from '../../core/async/task';
import { MessagingError } from '../../core/errors/messaging-error';
import { assertArgument, checkDuration } from '../../core/util/assertions';
import { getOrCreate } from '../../core/util/collections';
import { textOf } from '../../core/util/text';

/** What callpost uses of a handle from better-sqlite3, `node:sqlite` or libsql. */
export interface SqliteDatabase {
  exec(sql: string): unknown;
  prepare(sql: string): { run(...values: never[]): unknown; all(...values: never[]): unknown[] };
}

/**
 * The option shared by `sqliteStore` and `sqliteTransactions`, which both take a connection's lock.
 */
export interface LockOptions {
  /** How many milliseconds to wait for other transactions, in this process or another. Default: 10,000. */
  lockTimeout?: number;
}

const IN_TRANSACTION = /within a transaction/;

/**
 * Whether an error means that another connection, or a transaction of the user's, is in the way.
 */
export function isBusy(error: unknown): boolean {
  const text = textOf(error);
  return /database (?:table )?is locked/.test(text) || IN_TRANSACTION.test(text);
}

/**
 * Meets another connection's lock through `exec`. In libsql, a prepared statement that meets one stays
 * active until it runs again, and meanwhile keeps other connections from writing.
 */
export function lockForReading(db: SqliteDatabase): void {
  db.exec('PRAGMA schema_version');
}

/** Whether an error means that the database or its disk has no room. */
export function isFull(error: unknown): boolean {
  return /disk is full/.test(textOf(error));
}

/**
 * Runs one handle's transactions one at a time. SQLite itself cannot tell the tasks of one process
 * apart.
 */
export class Connection {
  readonly #db: SqliteDatabase;
  readonly #lock: HandleLock;
  readonly #lockTimeout: number;

  constructor(db: SqliteDatabase, { lockTimeout = 10_000 }: LockOptions) {
    assertArgument(
      'prepare' in Object(db),
      'The database',
      'a handle from better-sqlite3, node:sqlite or libsql',
      db,
    );
    this.#db = db;
    this.#lockTimeout = checkDuration('lockTimeout', lockTimeout);
    this.#lock = getOrCreate(handleLocks, db, () => ({
      exclusively: inTurns(lockTimeout),
      beginWriting: () => this.#beginWriting(),
    }));
  }

  /** Runs the user's `work` in a transaction that holds the write lock from its start. */
  transaction<T>(work: () => Promise<T>): Promise<T> {
    return this.#exclusively(async (deadline) => {
      await this.#whenFree(deadline, () => this.#db.exec('BEGIN IMMEDIATE'));
      try {
        const result = await work();
        await this.#whenFree(Date.now() + this.#lockTimeout, () => this.#db.exec('COMMIT'));
        return result;
      } catch (error) {
        this.undo('ROLLBACK');
        throw error;
      }
    });
  }

  /**
   * Runs the store's `work` in a transaction that begins and ends in one synchronous step, so that no
   * statement of the application can land in it. If the database is busy, `work` may run again.
   */
  atomically<T>(mode: 'read' | 'write', work: () => T): Promise<T> {
    const attempt = () => {
      // Without WAL, only EXCLUSIVE finds out before the work whether a reader would block the commit.
      this.#db.exec(mode === 'read' ? 'BEGIN' : 'BEGIN EXCLUSIVE');
      try {
        if (mode === 'read') lockForReading(this.#db);
        const result = work();
        this.#db.exec('COMMIT');
        return result;
      } catch (error) {
        this.undo('ROLLBACK');
        throw error;
      }
    };
    return this.#exclusively((deadline) => this.#whenFree(deadline, attempt));
  }

  /**
   * Runs a rollback and ignores its failure: after some errors, such as a full disk, SQLite has
   * already rolled back.
   */
  undo(sql: string): void {
    try {
      this.#db.exec(sql);
    } catch {
      // The caller throws the error that caused the rollback.
    }
  }

  /** SQLite does not let a transaction that has read wait for the write lock, so the lock comes first. */
  async #beginWriting(): Promise<void> {
    await this.#whenFree(Date.now() + this.#lockTimeout, () => {
      try {
        // The one statement that takes the write lock, needs no table, and changes no data.
        this.#db.exec('PRAGMA incremental_vacuum(1)');
      } catch (error) {
        if (!/readonly/.test(textOf(error))) throw error;
      }
    });
  }

  #exclusively<T>(work: (deadline: number) => Promise<T>): Promise<T> {
    const deadline = Date.now() + this.#lockTimeout;
    return this.#lock.exclusively(() => work(deadline), this.#lockTimeout);
  }

  async #whenFree<T>(deadline: number, attempt: () => T): Promise<T> {
    for (;;) {
      try {
        return attempt();
      } catch (error) {
        if (!isBusy(error)) throw error;
        if (Date.now() >= deadline) throw stayedLocked(this.#lockTimeout, error);
      }
      await sleep(1 + Math.random() * 10);
    }
  }
}

function inTurns(defaultTimeout: number): HandleLock['exclusively'] {
  const turn = new Semaphore(1);
  return async (work, lockTimeout = defaultTimeout) => {
    if (!(await turn.acquire(undefined, lockTimeout))) throw stayedLocked(lockTimeout);
    try {
      return await work();
    } finally {
      turn.release();
    }
  };
}

function stayedLocked(lockTimeout: number, cause?: unknown): MessagingError {
  const limit = `lockTimeout (${lockTimeout} ms)`;
  const text = IN_TRANSACTION.test(textOf(cause))
    ? `A transaction that the application opened itself on this handle outlasted ${limit}, and callpost cannot join it. ` +
      "Open it with inTransaction or Transactional: on sqliteTransactions(db), or on an ORM's adapter that names its `database`."
    : `The database stayed locked for ${limit}.`;
  return new MessagingError('timeout', text, cause === undefined ? {} : { cause });
}
