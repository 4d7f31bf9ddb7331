const BRAND = Symbol.for('callpost.error');

/** Why a call failed. `docs/errors.md` gives the meaning of each. */
export type ErrorCode =
  | 'no_handler'
  | 'unavailable'
  | 'disconnected'
  | 'failed'
  | 'timeout'
  | 'cancelled'
  | 'closed'
  | 'invalid'
  | 'too_large'
  | 'overloaded'
  | 'unauthorized';

/** One thing that is wrong with a message, and where. */
export interface Issue {
  readonly message: string;
  readonly path: readonly (string | number)[];
}

/** The optional parts of a {@link MessagingError}. */
export interface MessagingErrorOptions {
  cause?: unknown;
  /** Defaults to true for `disconnected` and `failed`. */
  mayHaveRun?: boolean;
  issues?: readonly Issue[];
  /** After how many milliseconds the call may be tried again. */
  retryAfter?: number;
}

/**
 * A failure of the messaging itself, as opposed to an error that a handler threw.
 *
 * @example
 * try {
 *   await sender.submit(new Greet('World'), { timeout: 2000 });
 * } catch (error) {
 *   if (error instanceof MessagingError) console.log(error.code, error.mayHaveRun);
 * }
 */
export class MessagingError extends Error {
  override name = 'MessagingError';
  readonly code: ErrorCode;
  /** False only when it is certain that no attempt reached the handler. */
  readonly mayHaveRun: boolean;
  /** What `Validate` found. */
  declare readonly issues?: readonly Issue[];
  /** After how many milliseconds the call may be tried again, if that is known. `Retry` waits for it. */
  declare readonly retryAfter?: number;

  constructor(code: ErrorCode, message: string, options: MessagingErrorOptions = {}) {
    super(message, options);
    this.code = code;
    this.mayHaveRun = options.mayHaveRun ?? (code === 'disconnected' || code === 'failed');
    if (options.issues) this.issues = options.issues;
    if (options.retryAfter !== undefined) this.retryAfter = options.retryAfter;
    Object.defineProperty(this, BRAND, { value: true });
  }

  /** Goes by a brand, so that `instanceof` holds for errors from another copy of the package. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return isInstance(value, this);
  }
}

// Bundlers rename a class that names itself, and logs would show that name.
function isInstance(value: unknown, type: typeof MessagingError): boolean {
  return type === MessagingError
    ? Object(value) === value && BRAND in (value as object)
    : Object.prototype.isPrototypeOf.call(type.prototype, value as object);
}

/**
 * Copies an error with another `mayHaveRun`, and with the cause in `otherwise` if it has none.
 * The original may be a constant that other calls share.
 */
export function restate(
  error: MessagingError,
  mayHaveRun: boolean,
  otherwise: { cause?: unknown } = {},
): MessagingError {
  const copy = new MessagingError(error.code, error.message, 'cause' in error ? error : otherwise);
  Object.setPrototypeOf(copy, Object.getPrototypeOf(error) as object);
  return Object.assign(copy, error, { mayHaveRun, stack: error.stack });
}

/** The `retryAfter` of anything that can be thrown. */
export function retryAfterOf(thrown: unknown): number | undefined {
  return thrown instanceof MessagingError ? thrown.retryAfter : undefined;
}
