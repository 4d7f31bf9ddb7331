import { MessagingError } from '../errors/messaging-error';
import { assertArgument, checkFunction } from '../util/assertions';
import { List, unlink } from '../util/collections';
import { handle, type Handle, type Listeners } from '../util/handle';
import { quote } from '../util/text';
import type { BusEnvelope, Envelope } from './envelope';
import type { BusEvent } from './events';

/** Refuses a message by returning a reason, or `false`. A guard must not be async. */
export type Guard = (data: Envelope['data'], envelope: Envelope) => string | boolean | void;

/** The checks that a message must pass to enter one bus. Observers hear each verdict. */
export class Guards {
  readonly #guards = new List<Guard>();
  readonly #observers: Listeners<BusEvent>;

  constructor(observers: Listeners<BusEvent>) {
    this.#observers = observers;
  }

  add(guard: Guard): Handle {
    const node = this.#guards.add(checkFunction('A guard', guard));
    return handle(() => unlink(node));
  }

  /** Returns the reason if a guard refuses the message. */
  check(envelope: BusEnvelope): string | undefined {
    return this.#guards.size + this.#observers.size === 0 ? undefined : this.#judge(envelope);
  }

  #judge(envelope: BusEnvelope): string | undefined {
    envelope.stamp();
    const reason = this.#firstRefusal(envelope);
    this.#observers.emit(
      reason === undefined
        ? { step: 'published', envelope }
        : { step: 'refused', envelope, reason },
    );
    return reason;
  }

  /** Throws if a guard refuses the message. */
  enforce(envelope: BusEnvelope): void {
    envelope.stamp();
    const reason = this.check(envelope);
    if (reason === undefined) return;
    const text = `${quote(envelope.topic.toString())} was refused by a guard: ${reason}`;
    throw new MessagingError('unauthorized', text, { cause: reason });
  }

  #firstRefusal(envelope: BusEnvelope): string | undefined {
    for (const guard of this.#guards.values()) {
      const verdict = guard(envelope.data, envelope);
      if (verdict === undefined || verdict === true) continue;
      assertArgument(
        verdict === false || typeof verdict === 'string',
        "A guard's verdict",
        'a reason or a boolean, given at once',
        verdict,
      );
      return verdict || 'no reason was given';
    }
    return undefined;
  }
}
