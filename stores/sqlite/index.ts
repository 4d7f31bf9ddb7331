import { STORE_OPTIONS, type Store } from '../../core/store/store';
import { warnOfUnknownOptions } from '../../core/util/options';
import { Connection, type LockOptions, type SqliteDatabase } from './connection';
import { SqliteStore, type SqliteStoreOptions } from './store';

export type { SqliteDatabase, SqliteStoreOptions };

/**
 * Creates a bus's store in your SQLite database. The store adds tables named `callpost_*`, and
 * changes no setting.
 *
 * @example
 * ```ts
 * const db = new Database('app.db'); // better-sqlite3
 * const bus = new MessageBus({ store: sqliteStore(db) });
 * ```
 */
export function sqliteStore(db: SqliteDatabase, options: SqliteStoreOptions = {}): Store {
  warnOfUnknownOptions('sqliteStore', options, {
    ...STORE_OPTIONS,
    lockTimeout: 1,
    pollInterval: 1,
  });
  return new SqliteStore(db, options);
}

/** Opens transactions on a handle, one at a time, for `Transactional` and `inTransaction`. */
export function sqliteTransactions<Database extends SqliteDatabase>(
  db: Database,
  options: LockOptions = {},
): { transaction<T>(work: (db: Database) => Promise<T>): Promise<T> } {
  warnOfUnknownOptions('sqliteTransactions', options, { lockTimeout: 1 });
  const connection = new Connection(db, options);
  // '~database' identifies the adapters of one handle, so that their transactions join.
  const adapter = {
    '~database': db,
    transaction: <T>(work: (db: Database) => Promise<T>) => connection.transaction(() => work(db)),
  };
  return adapter;
}
