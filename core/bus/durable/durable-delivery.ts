import { MessagingError, retryAfterOf } from '../../errors/messaging-error';
import { matches, type Match } from '../../messages/match';
import { quote } from '../../util/text';
import { readBody, writeError } from '../body';
import { Failure, deliver } from '../delivery/deliver';
import type { Subscriber } from '../delivery/subscriber';
import type { BusEnvelope } from '../envelope';
import type { Outcome } from './consumer';
import type { HeldClaim } from './held-claim';
import type { Registrar } from './registrar';
import type { Policy } from './retry-policy';

// A message that is left for another process comes back after a pause, and those that are left
// together come back one by one, so that a process does not spin on what it cannot handle.
const LEAVE_MS = { pause: 200, spacing: 2, most: 60_000 };

/** What a {@link DurableDelivery} needs from its pool. */
export interface Surroundings {
  readonly registrar: Registrar;
  /** Runs one piece of work at a time. */
  alone<T>(work: () => Promise<T>): Promise<T>;
  /** Hands over a batch that is not full. */
  readonly flush: (() => unknown) | undefined;
}

/** Delivers the claims of one durable subscription, and acknowledges, retries or dead-letters each. */
export class DurableDelivery {
  readonly #subscriber: Subscriber;
  readonly #policy: Policy;
  readonly #surroundings: Surroundings;
  #leftUntil = 0;

  constructor(subscriber: Subscriber, policy: Policy, surroundings: Surroundings) {
    this.#subscriber = subscriber;
    this.#policy = policy;
    this.#surroundings = surroundings;
  }

  /** Whether a topic is for another subscriber of the name, such as a newer release. */
  readonly skips = (topic: string): boolean =>
    !this.#selects(topic) && this.#surroundings.registrar.collects(this.#policy.name, topic);

  async work(held: HeldClaim): Promise<Outcome> {
    const { message, earlierAttempts, wasAbandoned } = held;
    if ((message.expiresAt ?? Infinity) <= Date.now())
      return { written: held.claim.finish('expired', earlierAttempts) };
    const isSelected = this.#selects(message.topic);
    const { name, retries } = this.#policy;
    if (!isSelected && (await this.#surroundings.registrar.collectsNow(name, message.topic)))
      return this.#leave(held);
    let envelope: BusEnvelope;
    try {
      ({ envelope } = readBody(this.#subscriber.context.catalog, message, message.body));
    } catch (error) {
      return this.#bury(held, error);
    }
    if (!isSelected) {
      const text = `${quote(message.topic)} was collected under a selector that no subscriber of "${name}" has any more.`;
      return this.#bury(held, new MessagingError('no_handler', text));
    }
    if (!wasAbandoned) return this.#deliver(held, envelope);
    // The first crash may have been another message's doing, so there is always one more try.
    if (earlierAttempts > Math.max(retries, 1)) {
      const text = `${quote(message.topic)} was given up: its lease ran out or its process stopped in the last of ${earlierAttempts} attempts.`;
      return this.#bury(held, new MessagingError('disconnected', text));
    }
    // Abandoned claims run one at a time, so that a message which kills its process does not use up
    // the attempts of the others.
    return this.#surroundings.alone(() => this.#redeliver(held, envelope));
  }

  #selects(topic: string): boolean {
    return matches(this.#subscriber.addresses as Match[], topic);
  }

  #leave(held: HeldClaim): Outcome {
    const { pause, spacing, most } = LEAVE_MS;
    const now = Date.now();
    this.#leftUntil = Math.min(Math.max(this.#leftUntil + spacing, now + pause), now + most);
    return { written: held.giveBack(this.#leftUntil + Math.floor(Math.random() * pause)) };
  }

  async #redeliver(held: HeldClaim, envelope: BusEnvelope): Promise<Outcome> {
    if (!(await held.isHeld())) return {};
    // The count may have been written though its answer was lost, so the handler runs either way.
    await held.count().catch(this.#subscriber.context.report);
    const delivered = this.#deliver(held, envelope);
    this.#surroundings.flush?.();
    const outcome = await delivered;
    await outcome.written?.catch(() => {});
    return outcome;
  }

  async #deliver(held: HeldClaim, envelope: BusEnvelope): Promise<Outcome> {
    const { context, isActive } = this.#subscriber;
    if (held.isLost) return {};
    if (!isActive) return { written: held.giveBack() };
    context.scope.lead(held.scope);
    const outcome = await deliver(this.#subscriber, envelope, held);
    context.scope.release(held.scope);
    // The bus has closed and given the claim back, and its store may be closed too.
    if (context.isClosed) return {};
    context.dispatched(envelope, 1);
    const hasFailed = outcome instanceof Failure;
    if (hasFailed || held.isInDoubt) await held.isHeld();
    // Work that is done is acknowledged even without the lease. All else is up to the new holder.
    if (held.isLost && (hasFailed || !held.hasStarted)) return {};
    if (hasFailed) return this.#retry(held, outcome.error);
    return { written: held.claim.finish('done', held.earlierAttempts + 1) };
  }

  #retry(held: HeldClaim, error: unknown): Outcome {
    const { retries, pauseAfter } = this.#policy;
    const isRefused = !held.hasStarted && isTemporaryRefusal(error);
    const attempts = held.earlierAttempts + 1;
    if (!isRefused && attempts > retries) return this.#bury(held, error, attempts);
    const at = Date.now() + Math.ceil(pauseAfter(attempts, retryAfterOf(error)));
    const text = writeError(this.#subscriber.context.catalog, error);
    return {
      written: isRefused ? held.giveBack(at, text) : held.claim.postpone(at, attempts, text),
    };
  }

  #bury(held: HeldClaim, cause: unknown, attempts = held.earlierAttempts): Outcome {
    const { catalog, report } = this.#subscriber.context;
    const { topic, id } = held.message;
    const text = `${quote(topic)} (${quote(id)}) is a dead letter for "${this.#policy.name}".`;
    return {
      written: held.claim
        .bury(writeError(catalog, cause), attempts)
        .then(() => void report(new MessagingError('failed', text, { cause }))),
    };
  }
}

/** Whether an interceptor, such as `RateLimit`, `CircuitBreaker` or a `Timeout` around a queue, has turned a delivery away for now. */
function isTemporaryRefusal(error: unknown): boolean {
  return (
    error instanceof MessagingError && ['overloaded', 'unavailable', 'timeout'].includes(error.code)
  );
}
