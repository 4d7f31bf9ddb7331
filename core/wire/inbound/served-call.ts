import type { Lease } from '../../async/lease';
import { Task, type Reply } from '../../async/task';
import type { Arrival } from '../../calls/contracts';
import { decode } from '../../codec/decode';
import type { Codec, Encoded } from '../../codec/format';
import { checkHeaders } from '../../pipeline/request';
import type { Headers } from '../../pipeline/types';
import { assertArgument, checkDuration, isRecord } from '../../util/assertions';
import type { ListNode } from '../../util/collections';
import type { ItemWriter } from './item-writer';
import type { Asked } from './replies';

/** A call as it was parsed, and where its reply goes. */
export interface Incoming extends Asked {
  /** Tells it from the session's other running calls. */
  readonly key: number;
  /** `params`, and the protocol's extensions. */
  readonly fields: Record<string, unknown>;
  bytes?: Uint8Array;
  readonly size: number;
  /** Its share of the receiver's memory, or the bytes to reserve for it. */
  readonly memory: Lease | number;
  readonly codec: Codec;
  /** Undefined for a notification. */
  readonly respond: ((reply: Encoded) => void) | undefined;
}

/** What learns the outcome of a {@link ServedCall}. */
export interface Server {
  settle(call: ServedCall, isResult: boolean, outcome: unknown): void;
}

/** One call that came over a link, in the form that a receiver takes. */
export class ServedCall implements Arrival, Reply {
  readonly key: number;
  readonly incoming: Incoming;
  readonly type: string;
  readonly data: unknown;
  readonly id: string | undefined;
  readonly madeHeaders: Headers | undefined;
  readonly deadline: number | undefined;
  readonly scope = new Task(this);
  readonly decoded = true;
  lease: Lease | undefined;
  sink: ItemWriter | undefined;
  defer: Arrival['defer'];
  /** Its place among the calls that have not started. */
  waiting: ListNode<() => void> | undefined;
  isAwaited = true;
  readonly #server: Server;

  /** Throws if the call is malformed. */
  constructor(incoming: Incoming, server: Server) {
    const { type, fields, bytes, codec } = incoming;
    const { params = {}, call, headers, timeout } = fields;
    this.#server = server;
    this.key = incoming.key;
    this.incoming = incoming;
    this.type = type;
    this.data = decode(params, bytes, codec, { type, part: 'message' });
    incoming.bytes = undefined;
    assertArgument(isRecord(this.data), 'params', "an object with the message's fields", this.data);
    assertArgument(
      call === undefined || (typeof call === 'string' && call.length <= 128),
      'call',
      'a short string',
      typeof call,
    );
    this.id = call;
    this.madeHeaders = headers === undefined ? undefined : checkHeaders(headers);
    if (timeout === undefined) return;
    this.deadline = Date.now() + checkDuration('timeout', timeout as number);
    this.scope.limitTo(timeout as number, type);
  }

  resolve(result: unknown): void {
    this.#server.settle(this, true, result);
  }

  reject(error: unknown): void {
    this.#server.settle(this, false, error);
  }
}
