import type { Cancellable } from '../../async/cancel-scope';
import type { Reply } from '../../async/task';
import { tooNew } from '../../codec/codec-error';
import { decode } from '../../codec/decode';
import { encode } from '../../codec/encode';
import { sizeOf, type Codec, type Encoded, type Extras, type Slot } from '../../codec/format';
import { MessagingError, restate } from '../../errors/messaging-error';
import { checkHeaders, type CallRequest } from '../../pipeline/request';
import { noteEncoded } from '../../pipeline/single-use';
import { assertArgument, isRecord } from '../../util/assertions';
import { unlink, type ListNode } from '../../util/collections';
import { uniqueId } from '../../util/ids';
import { quote, textOf } from '../../util/text';
import type { Timer } from '../../util/timer';
import { thrownIn } from '../inbound/replies';
import { INTERNAL_ERROR, OPENING } from '../protocol';
import type { ItemReceiver } from '../streams/item-receiver';

/** Room for what is added to a call as it leaves: the time left, and the closing brace. */
export const TRAILER_BYTES = 32;

/** What is sent: a request, or a `DirectCall`, which has only a name and a message. */
export type Sendable = Pick<CallRequest, 'type' | 'data'> &
  Partial<
    Pick<
      CallRequest,
      'id' | 'madeHeaders' | 'deadline' | 'sink' | 'scope' | 'call' | 'via' | 'keepsTags'
    >
  >;

/** Tells the far end to stop a call that has left. */
type Recall = (call: OutgoingCall, reason: MessagingError) => void;

/** A call from the moment it is encoded until it settles: first waiting, then on a link. */
export class OutgoingCall implements Cancellable {
  /** The call's `id` on the wire. */
  readonly key: number;
  readonly request: Sendable;
  size: number;
  readonly extras: Extras | undefined;
  /** The call without its trailer. Dropped once the call has left. */
  encoded: Encoded | undefined;
  isInFlight = false;
  waiting: ListNode<OutgoingCall> | undefined;
  offlineTimer: Timer | undefined;
  /** Sends the call in its submitter's async context, once it has waited for its turn. */
  resume: (() => void) | undefined;
  items: ItemReceiver | undefined;
  #isReading = false;
  #reply: Reply | undefined;
  /** Set once the call has left. */
  #recall: Recall | undefined;
  readonly #onSettled: (call: OutgoingCall) => void;

  /** Throws if the message cannot be sent. */
  constructor(
    id: number,
    request: Sendable,
    reply: Reply,
    codec: Codec,
    onSettled: (call: OutgoingCall) => void,
  ) {
    this.key = id;
    this.request = request;
    this.encoded = encodeCall(id, request, codec);
    this.extras = this.encoded.extras;
    this.size = sizeOf(this.encoded) + TRAILER_BYTES;
    this.#reply = reply;
    if (request.call) noteEncoded(request.call, this.extras);
    this.#onSettled = onSettled;
    request.scope?.lead(this);
  }

  get isSettled(): boolean {
    return this.#reply === undefined;
  }

  /** Why a far end of this version would refuse the call, if it would. */
  obstacleIn(version: number): MessagingError | undefined {
    if (!this.extras || version > 1) return undefined;
    return tooNew(this.extras.what, 'holds').toError(this.request.type, 'message');
  }

  /** Reads the message's Blobs, once, and calls `onRead` when the call can leave. */
  readBlobs(onRead: () => void): void {
    if (this.#isReading) return;
    this.#isReading = true;
    this.extras!.blobs!.fillIn(this.encoded!).then(
      (whole) => {
        this.encoded = whole;
        this.size = sizeOf(whole) + TRAILER_BYTES;
        onRead();
      },
      (error: unknown) => this.reject(error),
    );
  }

  /** Returns the message to send. The time left is measured now, after any waiting. */
  depart(recall: Recall): Encoded {
    const { text, bytes, extras } = this.encoded!;
    const { deadline } = this.request;
    this.encoded = undefined;
    this.#recall = recall;
    this.offlineTimer?.stop();
    const left = deadline && Math.min(Math.max(0, Math.ceil(deadline - Date.now())), 2 ** 53);
    return { text: left === undefined ? `${text}}` : `${text},"timeout":${left}}`, bytes, extras };
  }

  /** Settles the call with the far end's reply. Returns false if the reply cannot be read. */
  answer(reply: Record<string, unknown>, line: Encoded, codec: Codec): boolean {
    const { type, keepsTags } = this.request;
    const slot: Slot = { type, keepsTags, part: 'result' };
    try {
      if ('error' in reply) {
        this.reject(this.#errorOf(reply.error, line, codec));
      } else {
        const result = decode(reply.result, line, codec, slot);
        this.#finish()?.resolve(result);
      }
      return true;
    } catch (problem) {
      for (const stream of slot.streams ?? []) stream.cutShort(problem);
      this.reject(restate(problem as MessagingError, true));
      return false;
    }
  }

  /** If the caller's own stream has failed, its error says more than a masked "internal error". */
  #errorOf(error: unknown, line: Encoded, codec: Codec): unknown {
    const failure = this.extras?.streams?.find((source) => source.failure)?.failure;
    if (!failure || !isRecord(error) || error.code !== INTERNAL_ERROR)
      return thrownIn(error, line, codec, this.request);
    return failure.error instanceof MessagingError ? restate(failure.error, true) : failure.error;
  }

  reject(error: unknown): void {
    this.#finish()?.reject(error);
  }

  cancel(reason: MessagingError): void {
    this.#recall?.(this, reason);
    this.reject(restate(reason, this.#recall !== undefined));
  }

  #finish(): Reply | undefined {
    const reply = this.#reply;
    if (!reply) return undefined;
    this.#reply = undefined;
    this.request.scope?.release(this);
    unlink(this.waiting);
    this.offlineTimer?.stop();
    // A call with no record on the sender has no retry to keep its streams for.
    if (!this.request.call) this.extras?.streams?.forEach((source) => source.release());
    this.#onSettled(this);
    return reply;
  }
}

// Calls tend to come in runs of one name, and JSON.stringify is slow to start.
let last = { type: '', json: '""' };

function encodeCall(id: number, request: Sendable, codec: Codec): Encoded {
  const { type, data, madeHeaders, via } = request;
  // The id of a forwarded call is its client's text.
  let after = via
    ? `,"call":${JSON.stringify(request.id)},"via":${JSON.stringify(via)}`
    : `,"call":"${request.id ?? uniqueId()}"`;
  if (request.sink) after += ',"stream":true';
  try {
    assertArgument(isRecord(data), 'request.data', 'an object', data);
    if (madeHeaders) after += `,"headers":${JSON.stringify(checkHeaders(madeHeaders))}`;
  } catch (error) {
    throw new MessagingError('invalid', `${quote(type)} cannot be sent: ${textOf(error)}`);
  }
  if (type !== last.type) last = { type, json: JSON.stringify(type) };
  const before = `${OPENING}"id":${id},"method":${last.json},"params":`;
  return encode(data, codec, { type, part: 'message', before, after });
}
