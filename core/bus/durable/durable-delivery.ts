import { MessagingError, retryAfterOf } from '../../errors/messaging-error';
import { matches, type Match } from '../../messages/match';
import type { Claim } from '../../store/store';
import { quote } from '../../util/text';
import { readBody, writeError } from '../body';
import { Failure, deliver } from '../delivery/deliver';
import type { Subscriber } from '../delivery/subscriber';
import type { BusEnvelope } from '../envelope';
import { giveBack } from './consumer';
import type { Policy } from './retry-policy';

/** Delivers the claims of one durable subscription, and acknowledges, retries or dead-letters each. */
export class DurableDelivery {
  readonly #subscriber: Subscriber;
  readonly #policy: Policy;
  readonly #alone: <T>(work: () => Promise<T>) => Promise<T>;
  readonly #flush: (() => unknown) | undefined;

  /** `alone` runs one piece of work at a time. `flush` hands over a batch that is not full. */
  constructor(
    subscriber: Subscriber,
    policy: Policy,
    alone: <T>(work: () => Promise<T>) => Promise<T>,
    flush?: () => unknown,
  ) {
    this.#subscriber = subscriber;
    this.#policy = policy;
    this.#alone = alone;
    this.#flush = flush;
  }

  async work(claim: Claim): Promise<{ written: Promise<void> }> {
    const { message, attempts, wasAbandoned } = claim;
    if ((message.expiresAt ?? Infinity) <= Date.now()) return { written: claim.finish('expired') };
    let envelope: BusEnvelope;
    try {
      ({ envelope } = readBody(this.#subscriber.context.catalog, message, message.body));
    } catch (error) {
      return this.#bury(claim, error);
    }
    if (!matches(this.#subscriber.addresses as Match[], message.topic)) {
      const text = `${quote(message.topic)} was collected under a selector that "${this.#policy.name}" does not have here.`;
      return this.#bury(claim, new MessagingError('no_handler', text));
    }
    if (!wasAbandoned) return this.#deliver(claim, envelope, attempts);
    // The first crash may have been another message's doing, so there is always one more try.
    if (attempts > Math.max(this.#policy.retries, 1)) {
      const text = `${quote(message.topic)} was given up: its process stopped in the last of ${attempts} attempts.`;
      return this.#bury(claim, new MessagingError('disconnected', text));
    }
    // Abandoned claims run one at a time, so that a message which kills its process does not use up
    // the attempts of the others.
    return this.#alone(async () => {
      await claim.begin();
      const delivered = this.#deliver(claim, envelope, attempts + 1);
      this.#flush?.();
      const { written } = await delivered;
      await written.catch(() => {});
      return { written };
    });
  }

  async #deliver(
    claim: Claim,
    envelope: BusEnvelope,
    attempts: number,
  ): Promise<{ written: Promise<void> }> {
    const { context, isActive } = this.#subscriber;
    if (!isActive) return { written: giveBack(claim) };
    const outcome = await deliver(this.#subscriber, envelope);
    // The bus has closed and given the claim back, and its store may be closed too.
    if (context.isClosed) return { written: Promise.resolve() };
    context.dispatched(envelope, 1);
    if (!(outcome instanceof Failure)) return { written: claim.finish('done') };
    const { retries, pauseAfter } = this.#policy;
    if (attempts > retries) return this.#bury(claim, outcome.error);
    const at = Date.now() + Math.ceil(pauseAfter(attempts, retryAfterOf(outcome.error)));
    return { written: claim.postpone(at, attempts, writeError(context.catalog, outcome.error)) };
  }

  #bury(claim: Claim, cause: unknown): { written: Promise<void> } {
    const { catalog, report } = this.#subscriber.context;
    const { topic, id } = claim.message;
    const text = `${quote(topic)} (${quote(id)}) is a dead letter for "${this.#policy.name}".`;
    return {
      written: claim
        .bury(writeError(catalog, cause))
        .then(() => void report(new MessagingError('failed', text, { cause }))),
    };
  }
}
