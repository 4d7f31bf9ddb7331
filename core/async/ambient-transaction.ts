import { processWide } from '../util/process-wide';

/** An open transaction, as the bus and the stores see it. */
export interface Transaction {
  /** Whether it, or one around it, runs on this database handle. */
  holds(handle: unknown): boolean;
  /** Makes it roll back, whatever its handler returns. */
  fail(error: unknown): void;
  /** Makes it wait for `work`, however that ends, before it commits or rolls back. */
  waitFor(work: PromiseLike<unknown>): void;
  /** Runs `action`, outside any transaction, once it has committed. */
  afterCommit(action: () => void): void;
}

/** Core has no async context of its own. `callpost/transactions` fills this in on first use. */
export const ambient: {
  current?: () => Transaction | undefined;
  outside?: <T>(action: () => T) => T;
} = processWide('ambient', () => ({}));

/** Runs `action` in no transaction, whichever one its caller is in. */
export function outsideTransaction<T>(action: () => T): T {
  return ambient.outside ? ambient.outside(action) : action();
}
