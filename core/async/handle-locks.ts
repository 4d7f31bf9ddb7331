import { processWide } from '../util/process-wide';

/** Lets one transaction at a time use a database handle. */
export interface HandleLock {
  /** Runs `work` once the handle is free. Rejects with `timeout` after waiting `lockTimeout` ms. */
  exclusively<T>(work: () => Promise<T>, lockTimeout?: number): Promise<T>;
  /** Makes the transaction that an ORM has just opened a writer, waiting for other processes. */
  beginWriting(): Promise<void>;
}

/** The locks of the handles that need one, as SQLite's do. An ORM's transactions take them too. */
export const handleLocks = processWide('handle-locks', () => new WeakMap<object, HandleLock>());
