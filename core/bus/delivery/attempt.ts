import type { CancelScope } from '../../async/cancel-scope';

/** One try of a durable delivery, on its way through interceptors and batches to the handler. */
export interface Attempt {
  /** Cancelled when the delivery is no longer this process's to make. */
  readonly scope: CancelScope;
  /** Set when the user's handler is called. Only then does the attempt count. */
  hasStarted: boolean;
  /** Asks the store whether the message is still there for this attempt. Never throws or rejects. */
  isHeld(): boolean | Promise<boolean>;
}
