import type { Lease } from '../../async/lease';
import type { Attached } from '../../codec/decode';
import type { Encoded } from '../../codec/format';
import { disconnected, noHandler } from '../../errors/failures';
import { MessagingError } from '../../errors/messaging-error';
import { unlink } from '../../util/collections';
import { quote, textOf } from '../../util/text';
import { CallTable } from '../flow/call-table';
import type { FrameBatcher } from '../flow/frame-batcher';
import { InFlight } from '../flow/in-flight';
import { CALL_BYTES, type Account } from '../flow/memory';
import type { Host } from '../host';
import { ItemWriter } from '../streams/item-writer';
import type { SentStreams } from '../streams/sent-streams';
import { errorReply, replyWithBlobs, resultReply } from './replies';
import type { Answerable, ServedCall } from './served-call';
import { StartQueue } from './start-queue';

/** The calls that one link has brought to this end, from their admission to their replies. */
export class ServedCalls {
  readonly account: Account = { bytes: 0 };
  readonly #host: Host;
  readonly #batcher: FrameBatcher;
  readonly #streams: SentStreams;
  readonly #onSettled: () => void;
  readonly #calls = new CallTable<ServedCall>();
  readonly #inFlight = new InFlight();
  readonly #starts: StartQueue;

  constructor(host: Host, batcher: FrameBatcher, streams: SentStreams, onSettled: () => void) {
    this.#streams = streams;
    this.#host = host;
    this.#batcher = batcher;
    this.#onSettled = onSettled;
    this.#starts = new StartQueue(batcher, host.settings.memory);
  }

  get size(): number {
    return this.#calls.size;
  }

  has(key: unknown): boolean {
    return this.#calls.get(key) !== undefined;
  }

  /** `memory` is the call's share of the receiver's memory, or the bytes to reserve for it. */
  serve(
    call: ServedCall,
    fields: Record<string, unknown>,
    attached: Attached | undefined,
    memory: Lease | number,
  ): void {
    const { settings, intake, peer, inContext } = this.#host;
    try {
      this.#admit(call, memory);
      if (intake?.forwards?.(call.type)) call.keepsTags = true;
      call.read(fields, attached);
    } catch (error) {
      call.endStreams();
      if (error instanceof MessagingError) return this.turnDown(call, error);
      const text = `${quote(call.type)} is malformed: ${textOf(error)}`;
      return this.refuse(call, new MessagingError('invalid', text));
    }
    if (fields.stream === true)
      call.sink = new ItemWriter(call, this.#batcher, !settings.pacedByLink);
    if (call.singleUse && typeof memory === 'number') memory += call.singleUse.length * CALL_BYTES;
    call.lease =
      typeof memory === 'number' ? settings.memory.reserve(memory, this.account) : memory.share();
    call.onSettled = this.#settle;
    this.#calls.add(call);
    this.#inFlight.take(call.size);
    if (!intake) return call.reject(noHandler(call.type));
    if (!this.#starts.tryStart()) this.#defer(call);
    inContext(() => intake.receive(call, call, peer));
  }

  readonly #settle = (call: ServedCall, isResult: boolean, outcome: unknown): void => {
    call.endStreams();
    const reply = call.isAwaited ? this.#replyTo(call, isResult, outcome) : undefined;
    if (reply?.extras?.blobs === undefined) this.#finish(call, reply);
    else void replyWithBlobs(call, reply, call.codec).then((whole) => this.#finish(call, whole));
  };

  /** A notification has no caller, so its error goes to `onError`. */
  #replyTo(call: Answerable, isResult: boolean, outcome: unknown): Encoded | undefined {
    const { settings } = this.#host;
    if (!call.writer) return void (isResult || settings.report(outcome));
    if (isResult) return resultReply(call, outcome, call.codec);
    return errorReply(call, outcome, call.codec, settings);
  }

  #finish(call: ServedCall, reply: Encoded | undefined): void {
    this.#calls.delete(call);
    this.#inFlight.release(call.size);
    unlink(call.waiting);
    call.lease?.releaseWith(call);
    if (reply && call.isAwaited) call.writer!.push(reply, this.size > 0);
    const streams = reply?.extras?.streams;
    if (streams && call.isAwaited)
      this.#streams.addOfResult(streams, call.type, call.key, this.account);
    else streams?.forEach((source) => source.release());
    this.#starts.ended(this.#calls.size);
    this.#onSettled();
  }

  /** Answers a call that has not started with an error. */
  refuse(call: Answerable, error: MessagingError): void {
    const reply = this.#replyTo(call, false, error);
    if (reply) call.writer!.push(reply, this.size > 0);
  }

  /**
   * Refuses a call for its params or its size. An unknown name is the graver mistake, and is
   * reported instead.
   */
  turnDown(call: Answerable, error: MessagingError): void {
    const isUnknown = error.code !== 'overloaded' && this.isUnknown(call.type);
    this.refuse(call, isUnknown ? noHandler(call.type) : error);
  }

  isUnknown(type: string): boolean {
    return this.#host.intake?.serves?.(type) === false;
  }

  credit(key: unknown, count: number): void {
    this.#calls.get(key)?.sink?.credit(count);
  }

  /** Aborts a handler whose caller waits for no reply. */
  cancel(key: unknown, reasonFor: (type: string) => MessagingError): void {
    const served = this.#calls.get(key);
    if (!served) return this.#streams.cancelResultOf(key);
    served.isAwaited = false;
    served.cancel(reasonFor(served.type));
  }

  abort(why: string): void {
    const calls = this.#calls.values().sort((first, second) => first.key - second.key);
    // Nobody would learn that a notification was never run, so it starts, and sees its signal abort.
    for (const { waiting, writer } of calls) {
      if (writer || !waiting?.list) continue;
      unlink(waiting);
      waiting.value();
    }
    for (const { key } of calls) this.cancel(key, (type) => disconnected(type, why));
  }

  #admit({ type, size }: ServedCall, memory: Lease | number): void {
    const { settings, onlyType = type } = this.#host;
    if (type !== onlyType) throw new TypeError(`it was addressed as ${quote(onlyType)}.`);
    const limit = this.#inFlight.obstacle(size, settings);
    if (limit) {
      const text = `${quote(type)} goes past ${limit} (${settings[limit]}).`;
      throw new MessagingError('overloaded', text);
    }
    const obstacle =
      typeof memory === 'number' && settings.memory.obstacle(type, memory, this.account);
    if (obstacle) throw obstacle;
  }

  #defer(call: ServedCall): void {
    const { inContext } = this.#host;
    call.defer = (start) => (call.waiting = this.#starts.add(() => inContext(start)));
  }
}
