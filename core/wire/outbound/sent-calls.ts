import type { ItemReader } from '../../async/item-reader';
import type { Codec, Encoded } from '../../codec/format';
import { cutOff, refused } from '../../errors/failures';
import type { MessagingError } from '../../errors/messaging-error';
import { CallTable } from '../flow/call-table';
import type { FrameBatcher } from '../flow/frame-batcher';
import type { LinkEnding } from '../link';
import { control } from '../protocol';
import type { Settings } from '../settings';
import { ItemReceiver } from '../streams/item-receiver';
import type { SentStreams } from '../streams/sent-streams';
import type { OutgoingCall } from './outgoing-call';

type Fields = Record<string, unknown>;

/** The calls that this end has sent over one link. It matches replies and items to them. */
export class SentCalls {
  readonly #settings: Settings;
  readonly #batcher: FrameBatcher;
  readonly #streams: SentStreams;
  readonly #onSettled: () => void;
  readonly #calls = new CallTable<OutgoingCall>();

  constructor(
    settings: Settings,
    batcher: FrameBatcher,
    streams: SentStreams,
    onSettled: () => void,
  ) {
    this.#streams = streams;
    this.#settings = settings;
    this.#batcher = batcher;
    this.#onSettled = onSettled;
  }

  get size(): number {
    return this.#calls.size;
  }

  /** A snapshot. */
  all(): OutgoingCall[] {
    return this.#calls.values();
  }

  send(call: OutgoingCall): void {
    this.#calls.add(call);
    if (call.extras?.streams) this.#streams.addOfMessage(call.extras.streams, call.request.type);
    this.#batcher.push(call.depart(this.#recall));
  }

  /** Resolves when a congested link has drained. Undefined if the link is not congested. */
  whenClear(): Promise<void> | undefined {
    return this.#batcher.whenClear();
  }

  readonly #recall = (call: OutgoingCall, reason: MessagingError): void => {
    if (!this.#remove(call, reason)) return;
    const seen = this.#batcher.link?.diagnose?.();
    if (seen && call.request.call) call.request.call.lastFailure = { cause: new Error(seen) };
    const timedOut = reason.code === 'timeout';
    // Only a gateway cancels a call for a lost link: that of its own client.
    const disconnected = reason.code === 'disconnected' || undefined;
    this.#batcher.push({ text: control('cancel', { id: call.key, timedOut, disconnected }) });
    this.#onSettled();
  };

  /** Settles the call that a reply answers, unless that call was cancelled. */
  answer(reply: Fields, line: Encoded, codec: Codec): void {
    const call = this.#calls.get(reply.id);
    if (!call) return;
    this.#remove(call);
    // The cancel closes any streams of a result that cannot be read.
    if (!call.answer(reply, line, codec) && codec.version !== 1)
      this.#batcher.push({ text: control('cancel', { id: call.key }) });
  }

  #remove(call: OutgoingCall, reason?: MessagingError): boolean {
    if (call.extras?.streams) this.#streams.withdraw(call.extras.streams, reason);
    return this.#calls.delete(call);
  }

  /** A far end of version 1 refuses a tag that it does not know, but cannot say what it lacks. */
  refuseIfTooNew(call: OutgoingCall, version: number): void {
    const obstacle = call.obstacleIn(version);
    if (obstacle && this.#remove(call)) call.reject(obstacle);
  }

  /** Fails one call for something that the far end sent for it. */
  fail(id: unknown, errorFor: (type: string) => MessagingError): void {
    const call = this.#calls.get(id);
    call?.cancel(errorFor(call.request.type));
  }

  item({ id, item }: Fields, line: Encoded): void {
    const call = this.#calls.get(id);
    const reader = call?.request.sink as ItemReader<unknown> | undefined;
    if (!call || !reader) return;
    call.items ??= new ItemReceiver(reader, call.request, this.#settings, (count) => {
      if (this.#calls.get(id) && !this.#settings.pacedByLink)
        this.#batcher.push({ text: control('credit', { id, count }) });
    });
    try {
      call.items.push(item, line);
    } catch (problem) {
      call.cancel(problem as MessagingError);
    }
  }

  /** Resolves when a reader that is a window behind has caught up. */
  caughtUp(): Promise<void> | undefined {
    const [call] = this.#calls.values();
    return call?.items?.isFull ? (call.request.sink as ItemReader<unknown>).caughtUp() : undefined;
  }

  abandon(why: string, { refusal, code, retryAfter }: LinkEnding): void {
    for (const call of this.#calls.values()) {
      this.#remove(call);
      const { type } = call.request;
      if (refusal) call.reject(refused(refusal, type, why, retryAfter));
      else call.reject(cutOff(code ?? 'disconnected', type, why, retryAfter));
    }
  }
}
