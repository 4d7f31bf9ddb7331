import type { Sink } from '../async/item-reader';
import type { Lease } from '../async/lease';
import { discardStreamsIn, guardStreamsIn, type SingleUse } from '../async/stream-source';
import { Task, type Reply } from '../async/task';
import type { MessagingError } from '../errors/messaging-error';
import { uniqueId } from '../util/ids';
import type { Headers, Peer } from './types';

/** What a call is known by when it starts on a sender or a receiver. */
export interface CallOrigin {
  readonly type: string;
  readonly id?: string;
  /** @internal */
  readonly sink?: Sink;
  /** @internal The memory of the call, which the receiver holds until its handler has really ended. */
  readonly lease?: Lease;
  /** @internal The streams that have arrived in the message. */
  readonly singleUse?: readonly SingleUse[];
  /** @internal The message has been through the encoding, and has yet to be given its class. */
  readonly decoded?: boolean;
  /** @internal The gateways that have forwarded the call, each with an alias for its client. */
  readonly via?: readonly string[];
  /** @internal The call is being forwarded from a link, so its values are stand-ins with their tags. */
  readonly keepsTags?: boolean;
  /** @internal The call outlives the link that it came on. */
  readonly detached?: boolean;
  /** @internal On a bus: the subscription that the delivery is for, and what its last step needs. */
  readonly context?: { readonly owner: string };
}

/**
 * One call on one side, from start to outcome. All the requests derived from the call share this
 * object.
 */
export class RunningCall extends Task {
  /** How many attempts may have reached the handler. `runs.ts` owns this count. */
  declare runs: number;
  /** The failure that is being retried or waited out. A timeout takes it as its cause. */
  declare lastFailure: { cause: unknown } | undefined;
  /** A hold on the call's memory. It ends when the chain does, which may be long after a cancel. */
  declare lease: Lease | undefined;
  /** On a sender, what only one attempt can use. Set once the message has been encoded. */
  declare singleUse?: readonly SingleUse[];
  /** On a receiver with interceptors, the result to discard if they fail the call. */
  declare handlersResult?: unknown;
  /** Set on a gateway. The caller's `withheldHeaders` can be read, but are not passed on. */
  declare forwarded?: { readonly withheldHeaders: Headers | undefined };
  declare readonly group: RunningCalls;
  declare readonly origin: CallOrigin;
  declare readonly peer: Peer | undefined;
  declare sink: Sink | undefined;
  /** The call's neighbours in `group`. Being the list's own node saves an object for each call. */
  declare newer: RunningCall | undefined;
  declare older: RunningCall | undefined;
  declare private madeId: string | undefined;

  constructor(group: RunningCalls, origin: CallOrigin, reply: Reply, peer?: Peer) {
    super(reply);
    this.runs = 0;
    this.lastFailure = this.lease = this.madeId = undefined;
    this.peer = peer;
    this.group = group;
    this.origin = origin;
    this.sink = origin.sink;
    this.newer = undefined;
    this.older = group.newest;
    if (this.older !== undefined) this.older.newer = this;
    group.newest = this;
  }

  get id(): string {
    return (this.madeId ??= this.origin.id ?? uniqueId());
  }

  override resolve(result: unknown): void {
    this.releaseLease();
    const reply = this.finish();
    if (reply !== undefined) reply.resolve(result);
    else discardResult(this, result);
  }

  override reject(error: unknown): void {
    this.releaseLease();
    this.fail(error);
  }

  private releaseLease(): void {
    this.lease?.release();
    this.lease = undefined;
  }

  protected override fail(error: unknown): void {
    if (!this.isSettled && this.handlersResult) discardStreamsIn(this.handlersResult);
    this.finish()?.reject(this.group.conclude(error, this));
  }

  protected override finish(): Reply | undefined {
    if (!this.isSettled) {
      const { group, newer, older } = this;
      if (newer !== undefined) newer.older = older;
      else group.newest = older;
      if (older !== undefined) older.newer = newer;
      this.newer = this.older = undefined;
      if (group.newest === undefined) group.onIdle?.();
    }
    return super.finish();
  }
}

/** Closes the streams of a result that nobody will get. Those that pass by reference stay their owner's. */
function discardResult(call: RunningCall, result: unknown): void {
  if (call.singleUse !== undefined || isRemote(call)) discardStreamsIn(result);
}

/** Whether a received call's result will be encoded. */
function isRemote({ peer, origin }: RunningCall): boolean {
  return peer?.inProcess === false || origin.decoded === true;
}

/** Looks after the streams of a handler's result, while it passes the receiver's interceptors. */
export function watchResult(call: RunningCall, result: unknown, isTooLate: boolean): void {
  if (!isRemote(call)) return;
  if (isTooLate) return discardStreamsIn(result);
  guardStreamsIn(result);
  call.handlersResult = result;
}

/** The calls that run on one sender, receiver or bus, which its `close()` has to end. */
export class RunningCalls {
  newest: RunningCall | undefined;
  onIdle: (() => void) | undefined;
  /** Returns the final form of a failure, before the failure leaves this side. */
  readonly conclude: (error: unknown, call: RunningCall) => unknown;

  constructor(conclude: RunningCalls['conclude']) {
    this.conclude = conclude;
  }

  /** A snapshot, the oldest first. */
  all(): RunningCall[] {
    const calls = [];
    for (let call = this.newest; call; call = call.older) calls.push(call);
    return calls.reverse();
  }

  /** Resolves when no call is running. */
  async idle(): Promise<void> {
    if (this.newest) await new Promise<void>((resolve) => (this.onIdle = resolve));
  }

  /** Cancels every call. */
  cancel(reasonFor: (origin: CallOrigin) => MessagingError): void {
    for (const call of this.all()) call.cancel(reasonFor(call.origin));
  }
}
