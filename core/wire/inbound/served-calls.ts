import { disconnected, noHandler } from '../../errors/failures';
import { MessagingError } from '../../errors/messaging-error';
import { unlink } from '../../util/collections';
import { quote, textOf } from '../../util/text';
import { CallTable } from '../flow/call-table';
import type { FrameBatcher } from '../flow/frame-batcher';
import { InFlight } from '../flow/in-flight';
import type { Account } from '../flow/memory';
import type { Host } from '../host';
import { ItemWriter } from './item-writer';
import { errorReply, resultReply } from './replies';
import { ServedCall, type Incoming, type Server } from './served-call';
import { StartQueue } from './start-queue';

type Refused = Pick<Incoming, 'id' | 'type' | 'codec' | 'respond'>;

/** The calls that one link has brought to this end, from their admission to their replies. */
export class ServedCalls implements Server {
  readonly account: Account = { bytes: 0 };
  readonly #host: Host;
  readonly #batcher: FrameBatcher;
  readonly #onSettled: () => void;
  readonly #calls = new CallTable<ServedCall>();
  readonly #inFlight = new InFlight();
  readonly #starts: StartQueue;

  constructor(host: Host, batcher: FrameBatcher, onSettled: () => void) {
    this.#host = host;
    this.#batcher = batcher;
    this.#onSettled = onSettled;
    this.#starts = new StartQueue(batcher.buffer, host.settings.memory);
  }

  get size(): number {
    return this.#calls.size;
  }

  has(key: unknown): boolean {
    return this.#calls.get(key) !== undefined;
  }

  serve(incoming: Incoming): void {
    const { settings, intake, peer, inContext } = this.#host;
    const { memory, type } = incoming;
    let call: ServedCall;
    try {
      this.#admit(incoming);
      call = new ServedCall(incoming, this);
    } catch (error) {
      if (error instanceof MessagingError) return this.turnDown(incoming, error);
      const text = `${quote(type)} is malformed: ${textOf(error)}`;
      return this.refuse(incoming, new MessagingError('invalid', text));
    }
    if (incoming.fields.stream === true)
      call.sink = new ItemWriter(incoming, this.#batcher, settings);
    call.lease =
      typeof memory === 'number' ? settings.memory.reserve(memory, this.account) : memory.share();
    this.#calls.add(call);
    this.#inFlight.take(incoming.size);
    if (!intake) return call.scope.reject(noHandler(type));
    if (!this.#starts.tryStart()) this.#defer(call);
    inContext(() => intake.receive(call, call.scope, peer));
  }

  settle(call: ServedCall, isResult: boolean, outcome: unknown): void {
    const { incoming, isAwaited } = call;
    this.#calls.delete(call);
    this.#inFlight.release(incoming.size);
    unlink(call.waiting);
    call.lease?.releaseWith(call);
    if (isAwaited && !isResult) this.refuse(incoming, outcome);
    else if (isAwaited) incoming.respond?.(resultReply(incoming, outcome, incoming.codec));
    this.#starts.ended(this.#calls.size);
    this.#onSettled();
  }

  /** Answers with an error. That of a notification has no caller, and is reported. */
  refuse(incoming: Refused, error: unknown): void {
    const { settings } = this.#host;
    if (incoming.respond) incoming.respond(errorReply(incoming, error, incoming.codec, settings));
    else settings.report(error);
  }

  /** Refuses a call for its params or its size. An unknown name is the graver mistake, and is told first. */
  turnDown(incoming: Refused, error: MessagingError): void {
    const isUnknown = error.code !== 'overloaded' && this.isUnknown(incoming.type);
    this.refuse(incoming, isUnknown ? noHandler(incoming.type) : error);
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
    if (!served) return;
    served.isAwaited = false;
    served.scope.cancel(reasonFor(served.type));
  }

  abort(why: string): void {
    const calls = this.#calls.values().sort((first, second) => first.key - second.key);
    // Nobody would learn that a notification was never run, so it starts, and sees its signal abort.
    for (const { waiting, incoming } of calls) {
      if (incoming.respond || !waiting?.list) continue;
      unlink(waiting);
      waiting.value();
    }
    for (const { key } of calls) this.cancel(key, (type) => disconnected(type, why));
  }

  #admit({ type, size, memory }: Incoming): void {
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
