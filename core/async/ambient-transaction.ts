import { processWide } from '../util/process-wide';

/** An open transaction, as the bus and the stores see it. */
export interface Transaction {
  /** Whether this transaction, or an enclosing one, runs on this database handle. */
  holds(handle: unknown): boolean;
  /** Whether this transaction itself runs on this handle. A transaction of 1.0.0 cannot tell. */
  isOn?(handle: unknown): boolean;
  /** Resolves when the enclosing transaction on this handle has ended. Undefined if there is none. */
  released?(handle: unknown): Promise<void> | undefined;
  /** Makes the transaction roll back, whatever its handler returns. */
  fail(error: unknown): void;
  /** Delays the commit or rollback until `work` has settled. */
  waitFor(work: PromiseLike<unknown>): void;
  /** Runs `action`, outside any transaction, once this transaction has committed. */
  afterCommit(action: () => void): void;
}

/**
 * Core has no async context of its own. `callpost/transactions` and `callpost/tracing` fill these in
 * on first use.
 */
export const ambient: {
  current?: () => Transaction | undefined;
  outside?: <T>(action: () => T) => T;
  /** Runs around each `next` of each interceptor. */
  aroundNext?: <T>(next: () => Promise<T>) => Promise<T>;
  /** Returns the headers that continue the caller's trace. */
  traceHeaders?: () => Record<string, string>;
} = processWide('ambient', () => ({}));

/** Runs `action` outside any transaction, even if the caller is in one. */
export function outsideTransaction<T>(action: () => T): T {
  return ambient.outside ? ambient.outside(action) : action();
}
