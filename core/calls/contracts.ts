import type { CancelScope } from '../async/cancel-scope';
import type { Reply } from '../async/task';
import type { MessagingError } from '../errors/messaging-error';
import type { ClassRegistry } from '../messages/class-registry';
import type { CallOrigin } from '../pipeline/running-calls';
import type { Headers, Peer, Request, SenderState } from '../pipeline/types';
import type { Handle } from '../util/handle';
import type { DirectCall } from './direct-call';

/** The sending half of a transport. Most transports use `WireDispatcher` for this. */
export interface Dispatcher {
  /** Carries a call to its receiver, and settles `reply` with the outcome. */
  dispatch(request: Request, reply: Reply): void;
  close?(): void | Promise<void>;
  /**
   * @internal Offered, while `connected`, a call with no options and no interceptor on the sender. If
   * this returns true, the dispatcher has taken it, and settles it as the sender would, also on `close`.
   */
  handOver?(call: DirectCall): boolean;
  /** @internal Returns the observer of the calls that come back over the same link. */
  returnPath?(): Observer;
  /** @internal Reports the link's state, now and on each change. */
  watch?(listener: (state: SenderState) => void): void;
  /** @internal Present if calls are encoded on their way. */
  readonly classes?: ClassRegistry;
}

/** The receiving half of a transport. Most transports use `WireObserver` for this. */
export interface Observer<Ready = unknown> {
  /** Starts to pass calls to `intake`. The result becomes `receiver.ready`. */
  observe(intake: Intake): Ready | Promise<Ready>;
  /** Called when a name gets a handler, which lasts until the handle is disposed. Throw to refuse. */
  serve?(type: string): Handle | undefined;
  /** @internal Like `serve`, for all the names that a forwarded pattern matches. */
  serveMatching?(pattern: string): Handle | undefined;
  /** Stops taking calls. Running calls can still be answered. */
  stop?(): void | Promise<void>;
  /** Called once no call is running. The observer may go on sending replies until `timeIsUp`. */
  close?(timeIsUp: Promise<void>): void | Promise<void>;
  /** @internal Present if calls are encoded on their way. */
  readonly classes?: ClassRegistry;
}

/** A call as an observer hands it in. A sender's `Request` is a valid arrival. */
export interface Arrival extends CallOrigin {
  readonly data: unknown;
  readonly deadline?: number;
  /** @internal */
  readonly madeHeaders?: Headers;
  /** @internal */
  readonly scope?: CancelScope;
  /**
   * @internal Present if the call has to wait. The call counts as running meanwhile, so that
   * `close()` waits for it.
   */
  readonly defer?: (start: () => void) => void;
}

/** A receiver, as its observer sees it. */
export interface Intake {
  /** Runs a call. Never throws. */
  receive(arrival: Arrival, reply: Reply, peer?: Peer): void;
  /** @internal */
  readonly classes: ClassRegistry;
  /** @internal Whether a name has a handler or a mock, or is forwarded. A receiver of 1.0.0 lacks this method. */
  serves?(type: string): boolean;
  /** @internal Whether a name is forwarded. */
  forwards?(type: string): boolean;
  /** @internal */
  join(peer: Peer): void;
  /** @internal */
  leave(peer: Peer): void;
  /** @internal Cuts off a peer's running calls, for a transport that keeps no table of them. */
  cutOff(peer: Peer, reasonFor?: (type: string) => MessagingError): void;
}
