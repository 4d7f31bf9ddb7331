import {
  ambient,
  outsideTransaction,
  type Transaction,
} from '../../core/async/ambient-transaction';
import type { Reply } from '../../core/async/task';
import { MessagingError } from '../../core/errors/messaging-error';
import { storeFull } from '../../core/store/errors';
import { nextTurn } from '../../core/util/timer';
import { Connection, isFull, type LockOptions, type SqliteDatabase } from './connection';
import type { Tables } from './tables';

// So that one transaction does not block the event loop for long.
const MOST_AT_ONCE = 1000;

type Mode = 'read' | 'write';

interface Job {
  readonly mode: Mode;
  readonly operation: () => unknown;
  readonly reply: Reply;
}

/**
 * Commits all the operations of one turn of the event loop together, since durability costs the
 * same for each commit. An operation inside the user's transaction on this handle joins that
 * transaction instead.
 */
export class GroupCommit {
  readonly #db: SqliteDatabase;
  readonly #connection: Connection;
  readonly #tables: Tables;
  readonly #sweep: () => void;
  /** Whether the tables exist in the transaction that is open. */
  #hasTables = false;
  readonly #jobs: Job[] = [];
  #isFlushing = false;

  /** `sweep` runs at the start of each transaction that writes. */
  constructor(db: SqliteDatabase, options: LockOptions, tables: Tables, sweep: () => void) {
    this.#db = db;
    this.#connection = new Connection(db, options);
    this.#tables = tables;
    this.#sweep = sweep;
  }

  /** Resolves once the operation is committed, or has joined the user's transaction. */
  run<T>(operation: () => T): Promise<T> {
    return this.#submit('write', operation);
  }

  /** Runs an operation that changes nothing. Resolves with `fallback` if the store has no tables yet. */
  read<T>(operation: () => T, fallback: T): Promise<T> {
    return this.#submit('read', () => (this.#hasTables ? operation() : fallback));
  }

  /**
   * Runs a query at once, where waiting for a turn would cost more than the work it guards. The query
   * may see what another task has not committed. Returns undefined if it fails, as on a lock. The
   * caller must then run it again through `read`, which also frees a statement that libsql has left active.
   */
  peek<T>(query: () => T): T | undefined {
    try {
      return query();
    } catch {
      return undefined;
    }
  }

  #around<T>(mode: Mode, work: () => T): T {
    this.#hasTables = mode === 'write' || this.#tables.check();
    return mode === 'read' ? work() : this.#tables.use(() => (this.#sweep(), work()));
  }

  #submit<T>(mode: Mode, operation: () => T): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const transaction = ambient.current?.();
      if (transaction?.holds(this.#db)) return resolve(this.#join(mode, operation, transaction));
      this.#jobs.push({ mode, operation, reply: { resolve, reject } });
      if (!this.#isFlushing) void outsideTransaction(() => this.#flush());
    });
  }

  #join<T>(mode: Mode, operation: () => T, transaction: Transaction): T {
    this.#db.exec('SAVEPOINT callpost');
    try {
      const result = this.#around(mode, operation);
      this.#db.exec('RELEASE callpost');
      return result;
    } catch (error) {
      this.#connection.undo('ROLLBACK TO callpost; RELEASE callpost');
      // SQLite may have ended the whole transaction.
      if (!(error instanceof MessagingError)) transaction.fail(translated(error));
      throw translated(error);
    }
  }

  async #flush(): Promise<void> {
    this.#isFlushing = true;
    while (this.#jobs.length > 0) {
      await nextTurn();
      await this.#commit(this.#jobs.splice(0, MOST_AT_ONCE));
    }
    this.#isFlushing = false;
  }

  async #commit(jobs: Job[]): Promise<void> {
    const mode = jobs.some((job) => job.mode === 'write') ? 'write' : 'read';
    let hasBegun = false;
    try {
      const results = await this.#connection.atomically(mode, () =>
        this.#around(mode, () => {
          hasBegun = true;
          return jobs.map(({ operation }) => operation());
        }),
      );
      jobs.forEach(({ reply }, index) => reply.resolve(results[index]));
    } catch (error) {
      const isLocked = error instanceof MessagingError && error.code === 'timeout';
      if (!hasBegun || isLocked || jobs.length === 1)
        return jobs.forEach(({ reply }) => reply.reject(translated(error)));
      // Retries each operation alone, so that one failure does not fail the rest, least of all an
      // acknowledgement that would make room.
      for (const job of jobs) await this.#commit([job]);
    }
  }
}

function translated(error: unknown): unknown {
  return isFull(error) ? storeFull('its database or disk has no room.', error) : error;
}
