import { MessagingError } from '../errors/messaging-error';
import { captureContext } from './async-context';

/** Something that stops when a {@link CancelScope} is cancelled. */
export interface Cancellable {
  cancel(reason: MessagingError): void;
  /** Present on a child that only forwards a cancel. True while no work runs under that child. */
  isIdle?(): boolean;
}

/**
 * The library's own cancellation. An AbortSignal costs more than the rest of a call together,
 * so a signal is made only when user code asks for it.
 */
export class CancelScope implements Cancellable {
  // Two scopes are made for each call. V8 builds a class and its subclasses a quarter faster when
  // their fields are assigned in constructors, hence `declare` and no `#`, here and in subclasses.
  declare reason: MessagingError | undefined;
  // Nearly every scope has one child, which then needs no collection.
  declare private first: Cancellable | undefined;
  declare private others: Set<Cancellable> | undefined;
  declare private madeSignal:
    { signal: AbortSignal; abort(reason: MessagingError): void } | undefined;
  declare private isOver: boolean;

  constructor() {
    this.reason = this.first = this.others = this.madeSignal = undefined;
    this.isOver = false;
  }

  get signal(): AbortSignal {
    if (!this.madeSignal) {
      this.madeSignal = signalInContext();
      if (this.reason) this.madeSignal.abort(this.reason);
    }
    return this.madeSignal.signal;
  }

  /**
   * Cancels `child` along with this scope, until `release(child)`. If the scope is already
   * cancelled or closed, cancels `child` at once and returns false.
   */
  lead(child: Cancellable): boolean {
    if (this.reason !== undefined || this.isOver) {
      child.cancel(this.reason ?? overtaken());
      return false;
    }
    if (this.first === undefined) this.first = child;
    else (this.others ??= new Set()).add(child);
    return true;
  }

  release(child: Cancellable): void {
    if (this.first === child) this.first = undefined;
    else this.others?.delete(child);
  }

  cancel(reason: MessagingError): void {
    if (this.reason) return;
    this.reason = reason;
    const children = this.children();
    this.first = this.others = undefined;
    for (const child of children) child.cancel(reason);
    this.madeSignal?.abort(reason);
  }

  /** The outcome is known. Work that an interceptor did not wait for is cancelled, now or when it starts. */
  close(): void {
    this.isOver = true;
    if (this.hasWork()) this.cancel(overtaken());
  }

  hasWork(): boolean {
    if (this.first === undefined && !this.others?.size) return false;
    return this.children().some((one) => !one.isIdle?.());
  }

  private children(): Cancellable[] {
    return [this.first ?? [], ...(this.others ?? [])].flat();
  }
}

/** Makes a signal whose listeners run in the present async context, not in the canceller's. */
function signalInContext() {
  const controller = new AbortController();
  const inContext = captureContext();
  const abort = (reason: MessagingError) => inContext(() => controller.abort(reason));
  return { signal: controller.signal, abort };
}

function overtaken(): MessagingError {
  return new MessagingError(
    'cancelled',
    'An interceptor settled the call without waiting for this.',
  );
}
