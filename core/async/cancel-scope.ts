import { MessagingError } from '../errors/messaging-error';
import { captureContext } from './async-context';

/** Something that stops when a {@link Scope} is cancelled. */
export interface Follower {
  cancel(reason: MessagingError): void;
  /** Present on one that only passes a cancel on, and is no work in itself. */
  isIdle?(): boolean;
}

/**
 * The library's own cancellation. An AbortSignal costs more than the rest of a call together,
 * so one is made only when user code asks for it.
 */
export class Scope implements Follower {
  // Two of these are made for each call. V8 builds a class and its subclasses a quarter faster when
  // their fields are assigned in constructors, hence `declare` and no `#`, here and in those.
  declare reason: MessagingError | undefined;
  // Nearly every scope has one follower, which then needs no collection.
  declare private first: Follower | undefined;
  declare private others: Set<Follower> | undefined;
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

  /** Cancels `follower` with this scope, until it is released. If that has happened: at once, and gives false. */
  lead(follower: Follower): boolean {
    if (this.reason !== undefined || this.isOver) {
      follower.cancel(this.reason ?? overtaken());
      return false;
    }
    if (this.first === undefined) this.first = follower;
    else (this.others ??= new Set()).add(follower);
    return true;
  }

  release(follower: Follower): void {
    if (this.first === follower) this.first = undefined;
    else this.others?.delete(follower);
  }

  cancel(reason: MessagingError): void {
    if (this.reason) return;
    this.reason = reason;
    const followers = this.followers();
    this.first = this.others = undefined;
    for (const follower of followers) follower.cancel(reason);
    this.madeSignal?.abort(reason);
  }

  /** The outcome is known. Work that an interceptor did not wait for is cancelled, now or when it starts. */
  close(): void {
    this.isOver = true;
    if (this.hasWork()) this.cancel(overtaken());
  }

  hasWork(): boolean {
    if (this.first === undefined && !this.others?.size) return false;
    return this.followers().some((one) => !one.isIdle?.());
  }

  private followers(): Follower[] {
    return [this.first ?? [], ...(this.others ?? [])].flat();
  }
}

/** A signal whose listeners run in the context of whoever asked for it, and not of whoever cancels. */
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
