import type { Lease } from '../../async/lease';
import { outlivedCall, type RemoteStream } from '../../async/remote-stream';
import { Task, type Reply } from '../../async/task';
import type { Arrival } from '../../calls/contracts';
import { decode, type Attached } from '../../codec/decode';
import type { Codec, Encoded, Slot } from '../../codec/format';
import { checkHeaders } from '../../pipeline/request';
import type { Headers } from '../../pipeline/types';
import { assertArgument, checkDuration, isRecord } from '../../util/assertions';
import type { ListNode } from '../../util/collections';
import type { ItemWriter } from '../streams/item-writer';
import type { Asked } from './replies';

/** Where replies go: the link's batcher, or a plain client's batch. */
export interface ReplyWriter {
  push(reply: Encoded, hasFollowers?: boolean): void;
}

/** Enough of a call to answer it. */
export interface Answerable extends Asked {
  readonly codec: Codec;
  /** Undefined for a notification. */
  readonly writer: ReplyWriter | undefined;
}

const MOST_GATEWAYS = 16;

// A served call overrides the methods that would use its task's reply.
const NO_REPLY: Reply = { resolve() {}, reject() {} };

/**
 * One call that came over a link. The receiver takes it as the arrival, as the reply, and as the
 * scope that a cancel or the caller's timeout ends.
 */
export class ServedCall extends Task implements Arrival, Answerable {
  /** Unique among the session's running calls. */
  declare readonly key: number;
  declare readonly wireId: string;
  declare readonly type: string;
  /** The size of its message on the wire. */
  declare readonly size: number;
  declare readonly codec: Codec;
  declare readonly writer: ReplyWriter | undefined;
  declare data: unknown;
  declare id: string | undefined;
  declare madeHeaders: Headers | undefined;
  declare deadline: number | undefined;
  declare lease: Lease | undefined;
  /** The streams in its message. */
  declare singleUse?: RemoteStream[];
  declare via?: readonly string[];
  declare keepsTags?: boolean;
  declare sink: ItemWriter | undefined;
  declare defer: ((start: () => void) => void) | undefined;
  /** The call's place among the calls that have not started. */
  declare waiting: ListNode<() => void> | undefined;
  /** False once the caller has cancelled, or has gone. */
  declare isAwaited: boolean;
  declare onSettled: ((call: ServedCall, isResult: boolean, outcome: unknown) => void) | undefined;

  constructor(
    key: number,
    wireId: string,
    type: string,
    size: number,
    codec: Codec,
    writer: ReplyWriter | undefined,
  ) {
    super(NO_REPLY);
    this.key = key;
    this.wireId = wireId;
    this.type = type;
    this.size = size;
    this.codec = codec;
    this.writer = writer;
    this.data = this.id = this.madeHeaders = this.deadline = undefined;
    this.lease = this.sink = this.defer = this.waiting = this.onSettled = undefined;
    this.isAwaited = true;
  }

  get scope(): this {
    return this;
  }

  get decoded(): true {
    return true;
  }

  /** Decodes `params` and the protocol's extensions, and starts the caller's timeout. Throws if they are malformed. */
  read(
    { params = {}, call, headers, timeout, via }: Record<string, unknown>,
    attached: Attached | undefined,
  ): void {
    const { type, keepsTags } = this;
    const slot: Slot = { type, keepsTags, part: 'message' };
    try {
      this.data = decode(params, attached, this.codec, slot);
    } finally {
      if (slot.streams) this.singleUse = slot.streams;
    }
    assertArgument(isRecord(this.data), 'params', "an object with the message's fields", this.data);
    assertArgument(call === undefined || isShortText(call), 'call', 'a short string', typeof call);
    this.id = call;
    if (via !== undefined) this.via = checkVia(via);
    this.madeHeaders = headers === undefined ? undefined : checkHeaders(headers);
    if (timeout === undefined) return;
    this.deadline = Date.now() + checkDuration('timeout', timeout as number);
    this.limitTo(timeout as number, type);
  }

  /** The streams in a message end with its call. */
  endStreams(): void {
    if (this.singleUse === undefined) return;
    const error = this.reason ?? outlivedCall(this.type);
    for (const stream of this.singleUse) stream.cutShort(error);
  }

  override resolve(result: unknown): void {
    if (this.finish()) this.onSettled?.(this, true, result);
  }

  protected override fail(error: unknown): void {
    if (this.finish()) this.onSettled?.(this, false, error);
  }
}

function isShortText(value: unknown): value is string {
  return typeof value === 'string' && value.length <= 128;
}

function checkVia(via: unknown): string[] {
  const fits = Array.isArray(via) && via.length <= MOST_GATEWAYS && via.every(isShortText);
  assertArgument(fits, 'via', `a list of ${MOST_GATEWAYS} gateways at most`, via);
  return via;
}
