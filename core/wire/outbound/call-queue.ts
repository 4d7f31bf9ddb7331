import type { Reply } from '../../async/task';
import { tooLong } from '../../codec/codec-error';
import { exceeds } from '../../codec/format';
import { unavailable } from '../../errors/failures';
import { MessagingError } from '../../errors/messaging-error';
import { List } from '../../util/collections';
import { quote } from '../../util/text';
import { Timer } from '../../util/timer';
import { InFlight } from '../flow/in-flight';
import type { Limits } from '../protocol';
import type { Settings } from '../settings';
import { OutgoingCall, TRAILER_BYTES, type Sendable } from './outgoing-call';
import type { SentCalls } from './sent-calls';

/** A session's sent calls, or a function that opens an exchange for each call. */
type Destination = Pick<SentCalls, 'send'> & Partial<Pick<SentCalls, 'whenClear'>>;

/**
 * Holds a sender's calls, in order, until there is a connection and the far end has room.
 *
 * The queue starts held: calls wait, each for `offlineTimeout` at most. After `open()`, calls leave
 * as fast as the far end's limits and the link's backpressure allow. `hold()` returns to the held
 * state when the link is lost. `fail()` rejects the waiting calls, and with `forGood` the queue
 * refuses every later call too.
 */
export class CallQueue {
  readonly #settings: Settings;
  readonly #waiting = new List<OutgoingCall>();
  readonly #inFlight = new InFlight();
  #destination: Destination | undefined;
  #limits!: Limits;
  #refusal: ((type: string) => MessagingError) | undefined;
  #why = 'it has not answered. Check that it is started, at this address or channel.';
  #clear: Promise<void> | undefined;
  #lastId = 0;
  #isPumpDue = false;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  get running(): number {
    return this.#inFlight.calls;
  }

  /** A snapshot. */
  get waiting(): OutgoingCall[] {
    return this.#waiting.values();
  }

  /** Sends a call, or returns it if it has to wait. */
  dispatch(request: Sendable, reply: Reply): OutgoingCall | undefined {
    const { maxWaitingCalls } = this.#settings;
    if (this.#refusal) throw this.#refusal(request.type);
    if (this.#waiting.size >= maxWaitingCalls) {
      const text = `${quote(request.type)} goes past maxWaitingCalls (${maxWaitingCalls}).`;
      throw new MessagingError('overloaded', text);
    }
    const call = new OutgoingCall(++this.#lastId, request, reply, this.#settings, this.#settled);
    if (this.#waiting.size === 0 && this.#trySend(call)) return undefined;
    call.waiting = this.#waiting.add(call);
    if (!this.#destination) this.#limitWait(call);
    return call;
  }

  /** Starts sending calls, within the limits that the far end has stated. */
  open(destination: Destination, limits: Limits): void {
    this.#limits = limits;
    this.#destination = destination;
    for (const call of this.#waiting.values()) call.offlineTimer?.stop();
    this.#pump();
  }

  /** Makes calls wait for the next connection, each for a limited time. */
  hold(why: string): void {
    this.#why = why;
    if (!this.#destination) return;
    this.#destination = undefined;
    for (const call of this.#waiting.values()) this.#limitWait(call);
  }

  /** Fails the waiting calls. If `forGood`, every later call fails too. */
  fail(errorFor: (type: string) => MessagingError, forGood = false): void {
    if (forGood) this.#refusal = errorFor;
    for (const call of this.#waiting.values()) call.reject(errorFor(call.request.type));
  }

  #limitWait(call: OutgoingCall): void {
    const { offlineTimeout } = this.#settings;
    call.offlineTimer = new Timer(offlineTimeout, () => {
      const why = `no connection came within offlineTimeout (${offlineTimeout} ms): ${this.#why}`;
      call.reject(unavailable(call.request.type, why));
    });
  }

  /** Returns false if the call has to go on waiting. */
  #trySend(call: OutgoingCall): boolean {
    const destination = this.#destination;
    if (!destination) return false;
    const limits = this.#limits;
    const tooNew = call.obstacleIn(limits.version);
    if (tooNew) {
      call.reject(tooNew);
    } else if (call.encoded!.extras?.blobs) {
      // Only the first call in line reads its Blobs, which keeps the order and bounds the memory.
      call.readBlobs(() => this.#pump());
      return false;
    } else if (exceeds(call.encoded!, limits.maxMessageBytes - TRAILER_BYTES)) {
      call.reject(tooLong(limits.maxMessageBytes).toError(call.request.type, 'message'));
    } else if (this.#inFlight.obstacle(call.size, limits) || this.#isCongested(destination)) {
      return false;
    } else {
      this.#inFlight.take(call.size);
      call.isInFlight = true;
      if (call.waiting) this.#waiting.remove(call.waiting);
      destination.send(call);
    }
    return true;
  }

  #isCongested(destination: Destination): boolean {
    const clear = destination.whenClear?.();
    if (clear && clear !== this.#clear) void (this.#clear = clear).then(() => this.#pump());
    return !!clear;
  }

  readonly #settled = (call: OutgoingCall): void => {
    if (call.isInFlight) this.#inFlight.release(call.size);
    else if (!this.#destination) this.#explainTimeout(call.request);
    if (this.#waiting.size === 0 || this.#isPumpDue) return;
    // Not at once: whatever cancelled this call may be about to cancel the next one too.
    this.#isPumpDue = true;
    void Promise.resolve().then(() => this.#pump());
  };

  /** A timeout that is shorter than `offlineTimeout` would hide why there is no connection. */
  #explainTimeout({ call, scope, type }: Sendable): void {
    if (call && scope?.reason?.code === 'timeout')
      call.lastFailure = { cause: unavailable(type, this.#why) };
  }

  #pump(): void {
    this.#isPumpDue = false;
    while (this.#waiting.first && this.#trySend(this.#waiting.first.value));
  }
}
