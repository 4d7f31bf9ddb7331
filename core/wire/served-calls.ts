import { disconnected, noHandler } from '../calls/failures';
import { MessagingError, quote, textOf } from '../model/errors';
import { Budget } from './budget';
import { CallTable } from './call-table';
import { ItemWriter } from './item-writer';
import type { Outbox } from './outbox';
import { errorReply, faultReply, resultReply } from './replies';
import { ServedCall, type Incoming, type Server } from './served-call';
import type { Host } from './session';
import type { Encoded } from './values/format';

/** The calls that one link has brought to this end, from their admission to their replies. */
export class ServedCalls implements Server {
  readonly #host: Host;
  readonly #outbox: Outbox;
  readonly #onSettled: () => void;
  readonly #calls = new CallTable<ServedCall>();
  readonly #budget = new Budget();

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
    const { settings, intake, peer, inContext } = this.#host;
    let call: ServedCall;
    try {
      this.#admit(incoming);
      call = new ServedCall(incoming, this);
    } catch (error) {
      const text = `${quote(incoming.type)} is malformed: ${textOf(error)}`;
      return this.refuse(
        incoming,
        error instanceof MessagingError ? error : new MessagingError('invalid', text),
      );
    }
    if (incoming.fields.stream === true)
      call.sink = new ItemWriter(incoming, this.#outbox, settings);
    this.#calls.add(call);
    this.#budget.take(incoming.size);
    if (intake) inContext(() => intake.receive(call, call.scope, peer));
    else call.scope.reject(noHandler(call.type));
  }

  settle(call: ServedCall, isResult: boolean, outcome: unknown): void {
    const { incoming, isAwaited } = call;
    this.#calls.delete(call);
    this.#budget.release(incoming.size);
    if (isAwaited && !isResult) this.refuse(incoming, outcome);
    else if (isAwaited && incoming.respond)
      this.#send(incoming, resultReply(incoming, outcome, incoming.codec));
    this.#onSettled();
  }

  /** Answers with an error. That of a notification has no caller, and is reported. */
  refuse(incoming: Pick<Incoming, 'id' | 'type' | 'codec' | 'respond'>, error: unknown): void {
    const { settings } = this.#host;
    if (incoming.respond)
      this.#send(incoming, errorReply(incoming, error, incoming.codec, settings));
    else settings.report(error);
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

  #admit({ type, size }: Incoming): void {
    const { settings, onlyType = type } = this.#host;
    if (type !== onlyType) throw new TypeError(`it was addressed as ${quote(onlyType)}.`);
    const limit = this.#budget.obstacle(size, settings);
    if (!limit) return;
    throw new MessagingError(
      'overloaded',
      `${quote(type)} goes past ${limit} (${settings[limit]}).`,
    );
  }

  #send(incoming: Pick<Incoming, 'id' | 'type' | 'codec' | 'respond'>, reply: Encoded): void {
    const overflow = this.#outbox.overflow(incoming.type, this.#host.settings);
    incoming.respond?.(overflow ? faultReply(incoming, overflow, incoming.codec) : reply);
  }
}
