import type { ItemReader } from '../../async/item-reader';
import { decode } from '../../codec/decode';
import { sizeOf, type Encoded } from '../../codec/format';
import { cutOff, refused } from '../../errors/failures';
import { MessagingError } from '../../errors/messaging-error';
import { quote } from '../../util/text';
import { CallTable } from '../flow/call-table';
import type { FrameBatcher } from '../flow/frame-batcher';
import type { LinkEnding } from '../link';
import { WINDOW_BYTES, WINDOW_ITEMS, control } from '../protocol';
import type { Settings } from '../settings';
import type { OutgoingCall } from './outgoing-call';

type Fields = Record<string, unknown>;

/** The calls that this end has sent over one link. It matches replies and items to them. */
export class SentCalls {
  readonly #settings: Settings;
  readonly #batcher: FrameBatcher;
  readonly #onSettled: () => void;
  readonly #calls = new CallTable<OutgoingCall>();

  constructor(settings: Settings, batcher: FrameBatcher, onSettled: () => void) {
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
    this.#batcher.push(call.depart(this.#recall));
  }

  /** Resolves when a congested link has drained. Undefined if the link is not congested. */
  whenClear(): Promise<void> | undefined {
    return this.#batcher.whenClear();
  }

  readonly #recall = (call: OutgoingCall, { code }: MessagingError): void => {
    if (!this.#calls.delete(call)) return;
    const seen = this.#batcher.link?.diagnose?.();
    if (seen && call.request.call) call.request.call.lastFailure = { cause: new Error(seen) };
    this.#batcher.push({ text: control('cancel', { id: call.key, timedOut: code === 'timeout' }) });
    this.#onSettled();
  };

  /** Removes and returns the call that a reply answers. Undefined if that call was cancelled. */
  take(id: unknown): OutgoingCall | undefined {
    const call = this.#calls.get(id);
    if (call) this.#calls.delete(call);
    return call;
  }

  /** A far end of version 1 refuses a tag that it does not know, but cannot say what it lacks. */
  refuseIfTooNew(call: OutgoingCall, version: number): void {
    const obstacle = call.obstacleIn(version);
    if (obstacle) this.take(call.key)?.reject(obstacle);
  }

  /** Fails one call for something that the far end sent for it. */
  fail(id: unknown, errorFor: (type: string) => MessagingError): void {
    const call = this.#calls.get(id);
    call?.cancel(errorFor(call.request.type));
  }

  item({ id, item }: Fields, line: Encoded): void {
    const call = this.#calls.get(id);
    const sink = call?.request.sink;
    if (!sink) return;
    const { type } = call.request;
    if (call.unreadItems >= WINDOW_ITEMS || call.unreadBytes >= WINDOW_BYTES) {
      return call.cancel(
        new MessagingError('overloaded', `${quote(type)} ran ahead of its credit.`),
      );
    }
    let wantsMore;
    try {
      wantsMore = sink.push(decode(item, line, this.#settings, { type, part: 'item' }));
    } catch (problem) {
      return call.cancel(problem as MessagingError);
    }
    if (this.#settings.pacedByLink) return;
    call.unreadBytes += sizeOf(line);
    if (call.unreadItems++ === 0) void Promise.resolve(wantsMore).then(() => this.#credit(call));
  }

  /** Resolves when a reader that is behind has caught up. */
  caughtUp(): Promise<void> | undefined {
    const [call] = this.#calls.values();
    return (call?.request.sink as ItemReader<unknown> | undefined)?.caughtUp();
  }

  abandon(why: string, { refusal, code, retryAfter }: LinkEnding): void {
    for (const call of this.#calls.values()) {
      this.#calls.delete(call);
      const { type } = call.request;
      if (refusal) call.reject(refused(refusal, type, why, retryAfter));
      else call.reject(cutOff(code ?? 'disconnected', type, why, retryAfter));
    }
  }

  #credit(call: OutgoingCall): void {
    if (!this.#calls.get(call.key)) return;
    const reader = call.request.sink as ItemReader<unknown>;
    // More items may have arrived since the reader asked.
    if (reader.items.size > 0) return void reader.caughtUp()?.then(() => this.#credit(call));
    this.#batcher.push({ text: control('credit', { id: call.key, count: call.unreadItems }) });
    call.unreadItems = call.unreadBytes = 0;
  }
}
