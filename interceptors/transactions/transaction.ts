import { AsyncLocalStorage } from 'node:async_hooks';
import {
  ambient,
  outsideTransaction,
  type Transaction,
} from '../../core/async/ambient-transaction';
import { PendingWork } from '../../core/async/pending-work';
import { checkFunction } from '../../core/util/assertions';
import { safely } from '../../core/util/error-listener';
import { processWide } from '../../core/util/process-wide';

/** What a database has to offer. `sqliteTransactions(db)` gives it for SQLite. */
export interface Transactions<Handle = unknown> {
  /** Runs `work` in a new transaction. Commits if it resolves, and rolls back if it rejects. */
  transaction<T>(work: (handle: Handle) => Promise<T>): Promise<T>;
}

class OpenTransaction implements Transaction {
  isOpen = true;
  readonly source: Transactions;
  readonly handle: unknown;
  /** One on another database, inside which this was opened. */
  readonly outer: OpenTransaction | undefined;
  readonly actions: (() => void)[] = [];
  readonly #work = new PendingWork(() => {});
  #failure: { error: unknown } | undefined;

  constructor(source: Transactions, handle: unknown, outer: OpenTransaction | undefined) {
    this.source = source;
    this.handle = handle;
    this.outer = outer;
  }

  holds(handle: unknown): boolean {
    return handle !== undefined && [...this.lineage()].some((one) => one.handle === handle);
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

  /** Waits for all that has joined, and throws the first failure. */
  async conclude(): Promise<void> {
    await this.#work.settled();
    this.isOpen = false;
    if (this.#failure) throw this.#failure.error;
  }
}

const context = processWide(
  'transactions',
  () => new AsyncLocalStorage<OpenTransaction | undefined>(),
);

/** Timers and callbacks keep their context after a transaction has ended, so that is checked. */
function openTransactions(): OpenTransaction[] {
  return [...(context.getStore()?.lineage() ?? [])];
}

/** Two adapters of one SQLite handle stand for the same database. */
function databaseOf(source: Transactions): unknown {
  return (source as { '~database'?: unknown })['~database'] ?? source;
}

function openOn(source: Transactions): OpenTransaction | undefined {
  return openTransactions().find((one) => databaseOf(one.source) === databaseOf(source));
}

/** The handle of the transaction that the caller is in on this database, if it is in one. */
export function currentTransaction<Handle>(source: Transactions<Handle>): Handle | undefined {
  return openOn(source)?.handle as Handle | undefined;
}

/**
 * Runs `work` in the caller's transaction on this database, or else in a new one. If work that has
 * joined fails, the whole transaction rolls back, even if its error is caught.
 */
export async function inTransaction<Handle, T>(
  source: Transactions<Handle>,
  work: (handle: Handle) => T | Promise<T>,
): Promise<T> {
  const run = (transaction: OpenTransaction) => {
    const result = context.run(transaction, async () => work(transaction.handle as Handle));
    transaction.waitFor(result.catch((error: unknown) => transaction.fail(error)));
    return result;
  };
  const joined = openOn(checkTransactions(source));
  if (joined) return run(joined);

  ambient.current ??= () => (context.getStore() ? openTransactions()[0] : undefined);
  ambient.outside ??= (action) => (context.getStore() ? context.run(undefined, action) : action());
  const [outer] = openTransactions();
  let actions: (() => void)[] = [];
  const result = await source.transaction(async (handle) => {
    const transaction = new OpenTransaction(source, handle, outer);
    const outcome = run(transaction);
    await transaction.conclude();
    ({ actions } = transaction);
    return outcome;
  });
  for (const action of actions) {
    if (outer?.isOpen) outer.afterCommit(action);
    else safely(() => outsideTransaction(action));
  }
  return result;
}

/** Refuses what cannot open a transaction, such as the database handle in place of its adapter. */
export function checkTransactions<Handle>(source: Transactions<Handle>): Transactions<Handle> {
  const { transaction, prepare } = Object(source) as Record<string, unknown>;
  if (prepare)
    throw new TypeError('For SQLite, give sqliteTransactions(db), and not the handle itself.');
  checkFunction("The database's transaction", transaction);
  return source;
}
