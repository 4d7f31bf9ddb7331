import { CancelScope } from '../../async/cancel-scope';
import { MessagingError } from '../../errors/messaging-error';
import type { Claim, StoredMessage } from '../../store/store';
import type { ErrorListener } from '../../util/error-listener';
import { quote } from '../../util/text';
import { nextTurn } from '../../util/timer';
import type { Attempt } from '../delivery/attempt';

/** The terms on which a consumer holds its claims. */
export interface Terms {
  readonly name: string;
  readonly lease: number;
  readonly report: ErrorListener;
}

/**
 * A claim while a consumer holds it: counts its attempt, renews its lease, and notices its loss.
 *
 * A claim is safe while each renewal comes within the lease. After one that comes late, another
 * process may have taken over, so the store is asked at each further step. A claim that is no longer
 * held is final: its scope is cancelled.
 */
export class HeldClaim implements Attempt {
  readonly scope = new CancelScope();
  readonly message: StoredMessage;
  readonly wasAbandoned: boolean;
  /** How many attempts had started before this one. */
  readonly earlierAttempts: number;
  hasStarted = false;
  readonly #terms: Terms;
  #claim: Claim;
  #isCounted: boolean;
  #renewedAt = Date.now();
  #wasLate = false;

  constructor(claim: Claim, terms: Terms) {
    this.message = claim.message;
    this.wasAbandoned = claim.wasAbandoned;
    this.earlierAttempts = claim.wasAbandoned ? claim.attempts : claim.attempts - 1;
    this.#terms = terms;
    this.#claim = claim;
    this.#isCounted = !claim.wasAbandoned && !claim.isTentative;
  }

  /** The store's newest claim, through which the outcome is written. */
  get claim(): Claim {
    return this.#claim;
  }

  get isLost(): boolean {
    return this.scope.reason !== undefined;
  }

  /** Whether the lease has ever run out, so that another process may have taken over. */
  get isInDoubt(): boolean {
    return (this.#wasLate ||= Date.now() - this.#renewedAt >= this.#terms.lease);
  }

  /** Goes on under a new claim that this consumer has made on the same delivery. */
  continueWith(claim: Claim): void {
    this.#claim = claim;
    this.#isCounted = claim.attempts > this.earlierAttempts;
    this.#renewedAt = Date.now();
    this.#wasLate = false;
  }

  /** Makes the attempt count even if this process dies. */
  async count(): Promise<void> {
    if (this.#isCounted) return;
    this.#isCounted = true;
    await this.#claim.begin();
  }

  async renew(): Promise<void> {
    if (this.isLost || (this.isInDoubt && !(await this.isHeld()))) return;
    const now = Date.now();
    await Promise.all([this.hasStarted && this.count(), this.#claim.extend()]);
    this.#wasLate = this.isInDoubt;
    this.#renewedAt = Math.max(this.#renewedAt, now);
  }

  isHeld(): boolean | Promise<boolean> {
    if (this.isLost) return false;
    const claim = this.#claim;
    const answer = claim.isHeld?.() ?? true;
    return answer === true || this.#settle(claim, answer);
  }

  /** Returns the delivery to the store, without counting an attempt. */
  giveBack(at = Date.now(), error?: string): Promise<void> {
    return this.#claim.postpone(at, this.earlierAttempts, error);
  }

  async #settle(claim: Claim, answer: false | Promise<boolean>): Promise<boolean> {
    const failure: { cause?: unknown } = {};
    try {
      if (await answer) return true;
    } catch (cause) {
      // A lease that has not run out needs no proof.
      if (!this.isInDoubt) return true;
      failure.cause = cause;
    }
    // The new holder may be this very consumer, whose claim is about to arrive.
    await nextTurn();
    if (claim !== this.#claim) return this.isHeld();
    if (!this.isLost) this.#lose(failure);
    return false;
  }

  #lose(failure: { cause?: unknown }): void {
    const { name, lease, report } = this.#terms;
    const { topic, id } = this.message;
    const subject = `${quote(topic)} (${quote(id)})`;
    const options = { ...failure, mayHaveRun: this.hasStarted };
    // Under a lease that never ran out, the message was dropped, which is no fault.
    if (!this.isInDoubt) {
      const text = `${subject} is no longer held for "${name}" in the store.`;
      return this.scope.cancel(new MessagingError('cancelled', text, options));
    }
    const text =
      `${subject} has lost its lease for "${name}", which was not renewed within ${lease} ms. ` +
      'Another process may be handling it. If handlers block for so long, raise `lease`.';
    const error = new MessagingError('timeout', text, options);
    this.scope.cancel(error);
    if (this.hasStarted) report(error);
  }
}
