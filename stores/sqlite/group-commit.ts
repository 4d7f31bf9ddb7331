import {
  ambient,
  outsideTransaction,
  type Transaction,
} from '../../core/async/ambient-transaction';
import type { Reply } from '../../core/async/task';
import { MessagingError } from '../../core/errors/messaging-error';
import { storeFull } from '../../core/store/store';
import { textOf } from '../../core/util/text';
import { nextTurn } from '../../core/util/timer';
import { Connection, type LockOptions, type SqliteDatabase } from './connection';

// So that one transaction does not block the event loop for long.
const MOST_AT_ONCE = 1000;

interface Job {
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
  readonly #around: <T>(work: () => T) => T;
  readonly #jobs: Job[] = [];
  #isFlushing = false;

  /** `around` wraps the operations of each transaction. */
  constructor(db: SqliteDatabase, options: LockOptions, around: <T>(work: () => T) => T) {
    this.#db = db;
    this.#connection = new Connection(db, options);
    this.#around = around;
  }

  /** Resolves once the operation is committed, or has joined the user's transaction. */
  run<T>(operation: () => T): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const transaction = ambient.current?.();
      if (transaction?.holds(this.#db)) return resolve(this.#join(operation, transaction));
      this.#jobs.push({ operation, reply: { resolve, reject } });
      if (!this.#isFlushing) void outsideTransaction(() => this.#flush());
    });
  }

  #join<T>(operation: () => T, transaction: Transaction): T {
    this.#db.exec('SAVEPOINT callpost');
    try {
      const result = this.#around(operation);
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
    let hasBegun = false;
    try {
      const results = await this.#connection.atomically('write', () =>
        this.#around(() => {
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
  return /disk is full/.test(textOf(error))
    ? storeFull('its database or disk has no room.', error)
    : error;
}
