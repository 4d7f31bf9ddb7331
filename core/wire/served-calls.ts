import { disconnected, noHandler } from '../calls/failures';
import { List, leave } from '../model/collections';
import { MessagingError, quote, textOf } from '../model/errors';
import { nextTurn } from '../model/timer';
import { Budget } from './budget';
import { CallTable } from './call-table';
import { ItemWriter } from './item-writer';
import type { Account } from './memory';
import type { Outbox } from './outbox';
import { errorReply, resultReply } from './replies';
import { ServedCall, type Incoming, type Server } from './served-call';
import type { Host } from './session';

// After so many starts the event loop turns, so that the replies of quick handlers can hold back the rest.
const MOST_STARTS_IN_A_ROW = 64;

type Refused = Pick<Incoming, 'id' | 'type' | 'codec' | 'respond'>;

/**
 * The calls that one link has brought to this end, from their admission to their replies. A call
 * waits to start while its peer is behind with reading. Under memory pressure, one starts at a time.
 */
export class ServedCalls implements Server {
  readonly account: Account = { bytes: 0 };
  readonly #host: Host;
  readonly #outbox: Outbox;
  readonly #onSettled: () => void;
  readonly #calls = new CallTable<ServedCall>();
  readonly #budget = new Budget();
  readonly #waiting = new List<ServedCall>();
  #startedUnderPressure: ServedCall | undefined;
  #startsInARow = 0;
  #turn: Promise<void> | undefined;
  #awaited: Promise<void> | undefined;

  constructor(host: Host, outbox: Outbox, onSettled: () => void) {
    this.#host = host;
    this.#outbox = outbox;
    this.#onSettled = onSettled;
  }

  get size(): number {
    return this.#calls.size;
  }

  has(key: unknown): boolean {
    return this.#calls.get(key) !== undefined;
  }

  serve(incoming: Incoming): void {
    const { settings } = this.#host;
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
      call.sink = new ItemWriter(incoming, this.#outbox, settings);
    call.lease =
      typeof memory === 'number' ? settings.memory.reserve(memory, this.account) : memory.share();
    this.#calls.add(call);
    this.#budget.take(incoming.size);
    if (this.#waiting.size === 0 && !this.#mustWait()) this.#start(call);
    else call.waiting = this.#waiting.add(call);
  }

  settle(call: ServedCall, isResult: boolean, outcome: unknown): void {
    const { incoming, isAwaited } = call;
    this.#calls.delete(call);
    this.#budget.release(incoming.size);
    if (this.#calls.size === 0) this.#startsInARow = 0;
    leave(call.waiting);
    call.lease?.releaseWith(call);
    if (isAwaited && !isResult) this.refuse(incoming, outcome);
    else if (isAwaited) incoming.respond?.(resultReply(incoming, outcome, incoming.codec));
    if (call === this.#startedUnderPressure) {
      this.#startedUnderPressure = undefined;
      this.#startAfter(Promise.resolve());
    }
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
    for (const { key } of this.#calls.values()) this.cancel(key, (type) => disconnected(type, why));
  }

  #admit({ type, size, memory }: Incoming): void {
    const { settings, onlyType = type } = this.#host;
    if (type !== onlyType) throw new TypeError(`it was addressed as ${quote(onlyType)}.`);
    const limit = this.#budget.obstacle(size, settings);
    if (limit) {
      const text = `${quote(type)} goes past ${limit} (${settings[limit]}).`;
      throw new MessagingError('overloaded', text);
    }
    const obstacle =
      typeof memory === 'number' && settings.memory.obstacle(type, memory, this.account);
    if (obstacle) throw obstacle;
  }

  /** If calls have to wait, this also arranges for their start. */
  #mustWait(): boolean {
    const { memory } = this.#host.settings;
    if (this.#startsInARow >= MOST_STARTS_IN_A_ROW) {
      this.#startsInARow = 0;
      this.#turn = nextTurn().then(() => (this.#turn = undefined));
    }
    const over =
      this.#turn ??
      this.#outbox.buffer.whenClear() ??
      (this.#startedUnderPressure && memory.relieved);
    if (over) this.#startAfter(over);
    return over !== undefined;
  }

  #startAfter(over: Promise<void>): void {
    if (over === this.#awaited) return;
    void (this.#awaited = over).then(() => {
      while (this.#waiting.size > 0 && !this.#mustWait()) this.#start(this.#waiting.shift()!);
    });
  }

  #start(call: ServedCall): void {
    const { intake, peer, settings, inContext } = this.#host;
    this.#startsInARow++;
    this.#startedUnderPressure = settings.memory.relieved && call;
    if (intake) inContext(() => intake.receive(call, call.scope, peer));
    else call.scope.reject(noHandler(call.type));
  }
}
