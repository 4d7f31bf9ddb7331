import { MessagingError, retryAfterOf } from '../../errors/messaging-error';
import { matches, type Match } from '../../messages/match';
import type { Claim } from '../../store/store';
import { assertArgument, checkCount, checkDuration } from '../../util/assertions';
import { backoff, type Backoff, type PauseAfter } from '../../util/backoff';
import { quote } from '../../util/text';
import { readBody, writeError } from '../body';
import type { Subscriber } from '../delivery/subscriber';
import type { BusEnvelope } from '../envelope';
import { attempt } from '../publishing';
import { giveBack } from './consumer';

/** The options of a durable subscription. */
export interface DurableOptions {
  /** A name that collects enqueued messages, running or not. Processes that share it share its work. */
  durable?: string;
  /** How many more times a failed delivery is tried before it is a dead letter. Default: 3. */
  retries?: number;
  /** The pauses between those. Default: from 1 s to 5 minutes. */
  backoff?: Backoff;
  /** How many messages it handles at once. Default: 1. */
  concurrency?: number;
  /** After how many milliseconds the claim of a dead process is taken over. Default: 30,000. */
  lease?: number;
}

/** Checked {@link DurableOptions}. */
export interface Policy {
  readonly name: string;
  readonly retries: number;
  readonly concurrency: number;
  readonly lease: number;
  readonly pauseAfter: PauseAfter;
}

/** Checks the options. Gives undefined for an ordinary subscription. */
export function policyOf(
  options: DurableOptions & { channel?: unknown; group?: string; chained?: boolean },
): Policy | undefined {
  const { durable: name, retries = 3, concurrency = 1, lease = 30_000 } = options;
  const misfits =
    name === undefined
      ? (['retries', 'backoff', 'concurrency', 'lease'] as const)
      : (['channel', 'group', 'chained'] as const);
  const misfit = misfits.find((option) => options[option] !== undefined);
  if (misfit)
    throw new TypeError(
      `The option \`${misfit}\` ${name === undefined ? 'needs' : 'does not go with'} \`durable\`.`,
    );
  if (name === undefined) return undefined;
  assertArgument(
    typeof name === 'string' && /^[\w.-]{1,100}$/.test(name),
    'durable',
    'up to 100 letters, digits, ".", "_" and "-"',
    name,
  );
  assertArgument(
    checkDuration('lease', lease) >= 1 && lease < Infinity,
    'lease',
    'finite, and 1 or more',
    lease,
  );
  const pauseAfter = backoff(options.backoff ?? {}, 1000, 300_000);
  return {
    name,
    retries: checkCount('retries', retries, 0),
    concurrency: checkCount('concurrency', concurrency),
    lease,
    pauseAfter,
  };
}

/** Delivers the claims of one durable subscription, and decides what becomes of each. */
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
      ({ envelope } = readBody(this.#subscriber.hub.catalog, message, message.body));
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
    // One at a time, so that a message which kills its process takes no other suspect with it.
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
    const { hub, isActive } = this.#subscriber;
    if (!isActive) return { written: giveBack(claim) };
    const outcome = await attempt(this.#subscriber, envelope);
    // The bus has closed and given the claim back, and its store may be closed too.
    if (hub.scope.reason) return { written: Promise.resolve() };
    if (hub.observers.size > 0) hub.observers.emit({ step: 'dispatched', envelope, delivered: 1 });
    if (!('error' in outcome)) return { written: claim.finish('done') };
    const { retries, pauseAfter } = this.#policy;
    if (attempts > retries) return this.#bury(claim, outcome.error);
    const at = Date.now() + Math.ceil(pauseAfter(attempts, retryAfterOf(outcome.error)));
    return { written: claim.postpone(at, attempts, writeError(hub.catalog, outcome.error)) };
  }

  #bury(claim: Claim, cause: unknown): { written: Promise<void> } {
    const { catalog, report } = this.#subscriber.hub;
    const { topic, id } = claim.message;
    const text = `${quote(topic)} (${quote(id)}) is a dead letter for "${this.#policy.name}".`;
    return {
      written: claim
        .bury(writeError(catalog, cause))
        .then(() => void report(new MessagingError('failed', text, { cause }))),
    };
  }
}
