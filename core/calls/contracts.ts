import type { CancelScope } from '../async/cancel-scope';
import type { Reply } from '../async/task';
import type { ClassRegistry } from '../messages/class-registry';
import type { CallOrigin } from '../pipeline/running-calls';
import type { Headers, Peer, Request, SenderState } from '../pipeline/types';
import type { Handle } from '../util/handle';

/** The sending half of a transport. Most transports get one by extending `WireDispatcher`. */
export interface Dispatcher {
  /** Carries a call to its receiver, and settles `reply` with the outcome. */
  dispatch(request: Request, reply: Reply): void;
  close?(): void | Promise<void>;
  /** @internal Gives the observer of the calls that come back over the same link. */
  returnPath?(): Observer;
  /** @internal Reports the link's state, now and on each change. */
  watch?(listener: (state: SenderState) => void): void;
  /** @internal Present if calls are encoded on their way. */
  readonly classes?: ClassRegistry;
}

/** The receiving half of a transport. Most transports get one by extending `WireObserver`. */
export interface Observer<Ready = unknown> {
  /** Starts to pass calls to `intake`. What it gives becomes `receiver.ready`. */
  observe(intake: Intake): Ready | Promise<Ready>;
  /** Learns that a name has a handler, until the handle is disposed. It may refuse by throwing. */
  serve?(type: string): Handle | undefined;
  /** Stops taking calls. Those that are running can still be answered. */
  stop?(): void | Promise<void>;
  /** No call is running any more. It may go on sending replies until `timeIsUp`. */
  close?(timeIsUp: Promise<void>): void | Promise<void>;
  /** @internal Present if calls are encoded on their way. */
  readonly classes?: ClassRegistry;
}

/** A call as an observer hands it in. A sender's `Request` is one. */
export interface Arrival extends CallOrigin {
  readonly data: unknown;
  readonly deadline?: number;
  /** @internal */
  readonly madeHeaders?: Headers;
  /** @internal */
  readonly scope?: CancelScope;
  /** @internal `data` is only the fields, and has yet to be given its class. */
  readonly decoded?: boolean;
  /** @internal Present if the call has to wait. It counts as running meanwhile, so that `close()` waits for it. */
  readonly defer?: (start: () => void) => void;
}

/** A receiver, as its observer sees it. */
export interface Intake {
  /** Runs a call. Never throws. */
  receive(arrival: Arrival, reply: Reply, peer?: Peer): void;
  /** @internal */
  readonly classes: ClassRegistry;
  /** @internal Whether a name has a handler or a mock. A receiver of 1.0.0 does not tell. */
  serves?(type: string): boolean;
  /** @internal */
  join(peer: Peer): void;
  /** @internal */
  leave(peer: Peer): void;
  /** @internal Cuts off a peer's running calls, for a transport that keeps no table of them. */
  cutOff(peer: Peer): void;
}
