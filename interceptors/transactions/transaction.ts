// A transaction is open from its start until all the work that joined it has settled. It is then
// closed to new work, and commits, or rolls back if any of that work failed. After a commit its
// `afterCommit` actions run, whatever becomes of an outer transaction on another database. A
// rollback drops the actions.

import { AsyncLocalStorage } from 'node:async_hooks';
import {
  ambient,
  outsideTransaction,
  type Transaction,
} from '../../core/async/ambient-transaction';
import { handleLocks } from '../../core/async/handle-locks';
import { PendingWork } from '../../core/async/pending-work';
import { checkFunction } from '../../core/util/assertions';
import { safely } from '../../core/util/error-listener';
import { processWide } from '../../core/util/process-wide';

/**
 * An adapter that opens transactions on a database. `sqliteTransactions(db)` is the one for SQLite.
 */
export interface Transactions<Handle = unknown> {
  /**
   * The driver's handle on which the transactions run. A store on the same handle then writes inside
   * them, and adapters that name the same handle join each other's transactions.
   */
  readonly database?: unknown;
  /** Runs `work` in a new transaction. Commits if `work` resolves, and rolls back if it rejects. */
  transaction<T>(work: (handle: Handle) => Promise<T>): Promise<T>;
}

/** What the async context holds: the transactions around the running code. */
interface Surrounding {
  /** The open ones, innermost first. */
  lineage(): Iterable<OpenTransaction>;
}

class OpenTransaction implements Transaction, Surrounding {
  isOpen = true;
  readonly source: Transactions;
  readonly handle: unknown;
  /** The transactions on other databases inside which this transaction was opened. */
  readonly outer: Surrounding | undefined;
  readonly actions: (() => void)[] = [];
  /** Missing on a transaction of 1.0.0. */
  readonly onClosed?: (() => void)[] = [];
  readonly #work = new PendingWork(() => {});
  #failure: { error: unknown } | undefined;

  constructor(source: Transactions, handle: unknown, outer: Surrounding | undefined) {
    this.source = source;
    this.handle = handle;
    this.outer = outer;
  }

  holds(handle: unknown): boolean {
    return [...this.lineage()].some((one) => runsOn(one, handle));
  }

  isOn(handle: unknown): boolean {
    return runsOn(this, handle);
  }

  released(handle: unknown): Promise<void> | undefined {
    const holder = [...this.lineage()].find((one) => runsOn(one, handle));
    const waiters = holder?.onClosed;
    return waiters && new Promise((resolve) => waiters.push(resolve));
  }

  *lineage(): Iterable<OpenTransaction> {
    if (this.isOpen) yield this;
    yield* this.outer?.lineage() ?? [];
  }

  fail(error: unknown): void {
    this.#failure ??= { error };
  }

  waitFor(work: PromiseLike<unknown>): void {
    this.#work.add(work);
  }

  afterCommit(action: () => void): void {
    this.actions.push(action);
  }

  /** Waits for all the joined work, closes the transaction, and throws the first failure. */
  async conclude(): Promise<void> {
    await this.#work.settled();
    this.isOpen = false;
    this.onClosed?.forEach((resolve) => resolve());
    if (this.#failure) throw this.#failure.error;
  }
}

const context = processWide('transactions', () => new AsyncLocalStorage<Surrounding | undefined>());

/**
 * Returns the caller's open transactions, innermost first. Timers and callbacks keep their context
 * after a transaction has ended, so ended transactions are left out.
 */
function openTransactions(): OpenTransaction[] {
  return [...(context.getStore()?.lineage() ?? [])];
}

/** The handle of an adapter from `sqliteTransactions`, which passes that very handle to its work. */
function rawHandleOf(source: Transactions): object | undefined {
  return (source as { '~database'?: object })['~database'];
}

/** What an adapter's transactions run on. A `database` that is only a name identifies no handle. */
function databaseOf(source: Transactions): object {
  const { database } = source;
  return rawHandleOf(source) ?? (Object(database) === database ? (database as object) : source);
}

function runsOn({ source, handle }: OpenTransaction, database: unknown): boolean {
  return database !== undefined && (handle === database || databaseOf(source) === database);
}

/** What an adapter's work gets in a transaction that another adapter of the database may have opened. */
function handleFor<Handle>(source: Transactions<Handle>, transaction: OpenTransaction): Handle {
  const raw = rawHandleOf(source);
  if (raw || !rawHandleOf(transaction.source)) return (raw ?? transaction.handle) as Handle;
  throw new TypeError(
    "An ORM cannot join a transaction that sqliteTransactions has opened. Use the ORM's adapter for the outer one too.",
  );
}

function openOn(source: Transactions): OpenTransaction | undefined {
  return openTransactions().find((one) => databaseOf(one.source) === databaseOf(source));
}

/** Makes an outer transaction the innermost again, and keeps those between it and the caller within reach. */
function rejoined(transaction: OpenTransaction, outer: Surrounding): Surrounding {
  return {
    lineage: () => (transaction.isOpen ? [transaction, ...outer.lineage()] : outer.lineage()),
  };
}

/** Returns the handle of the caller's transaction on this database, or undefined outside one. */
export function currentTransaction<Handle>(source: Transactions<Handle>): Handle | undefined {
  const transaction = openOn(source);
  return transaction && handleFor(source, transaction);
}

/**
 * Runs `work` in the caller's transaction on this database, or else in a new transaction. If any
 * joined work fails, the whole transaction rolls back, even if the error is caught.
 *
 * @example
 * ```ts
 * await inTransaction(sqliteTransactions(db), async () => {
 *   db.prepare('INSERT INTO orders VALUES (7)').run();
 *   await bus.enqueue(new OrderPlaced(7));
 * });
 * ```
 */
export async function inTransaction<Handle, T>(
  source: Transactions<Handle>,
  work: (handle: Handle) => T | Promise<T>,
): Promise<T> {
  // Ended transactions are let go, or a job that schedules itself would keep a chain of them.
  const outer = openTransactions().length > 0 ? context.getStore() : undefined;
  const run = (transaction: OpenTransaction, surrounding: Surrounding = transaction) => {
    const result = context.run(surrounding, async () => work(handleFor(source, transaction)));
    transaction.waitFor(result.catch((error: unknown) => transaction.fail(error)));
    return result;
  };
  const joined = openOn(checkTransactions(source));
  if (joined) return run(joined, joined === outer ? joined : rejoined(joined, outer!));

  ambient.current ??= () => (context.getStore() ? openTransactions()[0] : undefined);
  ambient.outside ??= (action) => (context.getStore() ? context.run(undefined, action) : action());
  let actions: (() => void)[] = [];
  // An adapter from `sqliteTransactions` takes the locks itself.
  const lock = rawHandleOf(source) ? undefined : handleLocks.get(databaseOf(source));
  const open = () =>
    source.transaction(async (handle) => {
      if (lock) await lock.beginWriting();
      const transaction = new OpenTransaction(source, handle, outer);
      const outcome = run(transaction);
      await transaction.conclude();
      ({ actions } = transaction);
      return outcome;
    });
  const result = await (lock ? lock.exclusively(open) : open());
  for (const action of actions) safely(() => outsideTransaction(action));
  return result;
}

/**
 * Throws unless `source` can open a transaction. A common mistake is the handle in place of its
 * adapter.
 */
export function checkTransactions<Handle>(source: Transactions<Handle>): Transactions<Handle> {
  const { transaction, prepare } = Object(source) as Record<string, unknown>;
  if (prepare)
    throw new TypeError('For SQLite, give sqliteTransactions(db), and not the handle itself.');
  checkFunction("The database's transaction", transaction);
  return source;
}
