import type { ItemReader } from '../../async/item-reader';
import type { Encoded } from '../../codec/format';
import { cutOff, refused } from '../../errors/failures';
import type { MessagingError } from '../../errors/messaging-error';
import { CallTable } from '../flow/call-table';
import type { FrameBatcher } from '../flow/frame-batcher';
import type { LinkEnding } from '../link';
import { control } from '../protocol';
import type { Settings } from '../settings';
import { ItemReceiver } from '../streams/item-receiver';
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
    const reader = call?.request.sink as ItemReader<unknown> | undefined;
    if (!call || !reader) return;
    call.items ??= new ItemReceiver(reader, call.request.type, this.#settings, (count) => {
      if (this.#calls.get(id)) this.#batcher.push({ text: control('credit', { id, count }) });
    });
    try {
      call.items.push(item, line);
    } catch (problem) {
      call.cancel(problem as MessagingError);
    }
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
}
