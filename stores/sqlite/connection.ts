import { CancelScope } from '../../core/async/cancel-scope';
import { Semaphore } from '../../core/async/semaphore';
import { sleep } from '../../core/async/task';
import { MessagingError } from '../../core/errors/messaging-error';
import { assertArgument } from '../../core/util/assertions';
import { getOrCreate } from '../../core/util/collections';
import { processWide } from '../../core/util/process-wide';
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

/**
 * Whether an error means that another connection, or a transaction of the user's, is in the way.
 */
export function isBusy(error: unknown): boolean {
  return /database (?:table )?is locked|within a transaction/.test(textOf(error));
}

/**
 * Runs one handle's transactions one at a time. SQLite itself cannot tell the tasks of one process
 * apart.
 */
export class Connection {
  readonly #db: SqliteDatabase;
  readonly #lock = new Semaphore(1);

  private constructor(db: SqliteDatabase) {
    this.#db = db;
  }

  static of(db: SqliteDatabase): Connection {
    assertArgument(
      'prepare' in Object(db),
      'The database',
      'a handle from better-sqlite3, node:sqlite or libsql',
      db,
    );
    return getOrCreate(
      processWide('sqlite', () => new WeakMap<object, Connection>()),
      db,
      () => new Connection(db),
    );
  }

  /** Runs `work` in a transaction that holds the write lock from its start. */
  async transaction<T>(lockTimeout: number, work: () => T | Promise<T>): Promise<T> {
    const deadline = Date.now() + lockTimeout;
    const late = () =>
      new MessagingError(
        'timeout',
        `The database stayed locked for lockTimeout (${lockTimeout} ms).`,
      );
    if (!(await this.#lock.acquire(undefined, lockTimeout))) throw late();
    try {
      await this.#whenFree('BEGIN IMMEDIATE', deadline, late);
      try {
        const result = await work();
        await this.#whenFree('COMMIT', Date.now() + lockTimeout, late);
        return result;
      } catch (error) {
        this.undo('ROLLBACK');
        throw error;
      }
    } finally {
      this.#lock.release();
    }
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

  async #whenFree(sql: string, deadline: number, late: () => Error): Promise<void> {
    for (;;) {
      try {
        return void this.#db.exec(sql);
      } catch (error) {
        if (!isBusy(error)) throw error;
      }
      if (Date.now() >= deadline) throw late();
      await sleep(1 + Math.random() * 10, new CancelScope());
    }
  }
}
