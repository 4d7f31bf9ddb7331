import { ambient, type Transaction } from '../async/ambient-transaction';
import { MessagingError } from '../errors/messaging-error';
import { isThenable } from '../util/assertions';
import { quote } from '../util/text';
import type { Subscriber } from './delivery/subscriber';
import type { BusEnvelope, EnvelopeOptions } from './envelope';
import type { Hub } from './hub';

/** The options of `publish`. */
export interface PublishOptions extends EnvelopeOptions {
  /** Fails with `no_handler` if nobody listens, here or beyond a bridge. */
  required?: boolean;
  /** Calls no more subscribers after one has failed, and gives its error to the publisher. */
  stopOnError?: boolean;
}

/** The options of `publishAsync`. */
export interface PublishAsyncOptions extends PublishOptions {
  /** Waits for each subscriber before it calls the next. `stopOnError` does so too. */
  sequential?: boolean;
}

/** How a delivery ended. */
type Outcome = { result: unknown } | { error: unknown };

/** Calls the subscribers now, and does not wait for them. Gives how many are in this process. */
export function dispatchNow(
  hub: Hub,
  envelope: BusEnvelope,
  options: PublishOptions | undefined,
): number {
  const recipients = recipientsOf(hub, envelope, options?.required);
  const transaction = ambient.current?.();
  if (!transaction) return fire(hub, envelope, recipients, options?.stopOnError, undefined);
  envelope.stamp();
  const chained = deferApart(hub, envelope, recipients, transaction);
  fire(hub, envelope, chained, options?.stopOnError, transaction);
  return recipients.filter((one) => !one.remote).length;
}

/** Calls the subscribers now, and gives their results: a list, or the one of a single topic. */
export async function dispatchAwaited(
  hub: Hub,
  envelope: BusEnvelope,
  options: PublishAsyncOptions | undefined,
) {
  const isSingle = envelope.kind?.single;
  let recipients = recipientsOf(hub, envelope, options?.required);
  const transaction = ambient.current?.();
  const asked =
    isSingle &&
    recipients.find(
      (one) => !one.remote && one.addresses.some(({ name }) => name === envelope.topic),
    );
  if (isSingle && !asked) throw nobodyListens(envelope);
  // The publisher waits for the answer of a single topic, so that cannot wait for the commit.
  if (transaction) recipients = deferApart(hub, envelope, recipients, transaction, asked);
  const settling = settleAll(hub, envelope, recipients, options);
  transaction?.waitFor(
    settling.then((all) =>
      all.forEach((one) => one && 'error' in one && transaction.fail(one.error)),
    ),
  );
  const outcomes = await settling;
  const results = [];
  const errors = [];
  for (const outcome of outcomes) {
    if (outcome && 'error' in outcome) errors.push(outcome.error);
    else if (outcome) results.push(outcome.result);
  }
  if (errors.length === 0)
    return asked
      ? (outcomes[recipients.indexOf(asked)] as { result?: unknown } | undefined)?.result
      : results;
  const text = `${errors.length} subscribers of ${quote(envelope.topic.toString())} failed.`;
  const error = errors.length === 1 ? errors[0] : new AggregateError(errors, text);
  throw error;
}

/** Calls subscribers for a message that has no publisher to fail to, and waits for them. */
export async function dispatchUnattended(
  hub: Hub,
  envelope: BusEnvelope,
  recipients: readonly Subscriber[],
) {
  const outcomes = await settleAll(hub, envelope, recipients, undefined);
  for (const outcome of outcomes) if (outcome && 'error' in outcome) hub.report(outcome.error);
  return outcomes.some(Boolean);
}

/** Calls the chained subscribers of a message that is enqueued in a transaction. */
export async function dispatchChained(hub: Hub, envelope: BusEnvelope, transaction: Transaction) {
  const recipients = hub.recipients(envelope, (one) => one.chained);
  if (recipients.length === 0) return false;
  const outcomes = await settleAll(hub, envelope, recipients, { stopOnError: true });
  const last = outcomes.at(-1);
  if (!last || !('error' in last)) return true;
  transaction.fail(last.error);
  throw last.error;
}

/** Calls one subscriber, tells the observers if it fails, and never throws. */
export function attempt(subscriber: Subscriber, envelope: BusEnvelope): Outcome | Promise<Outcome> {
  const failed = (error: unknown) => {
    subscriber.hub.observers.emit({ step: 'failed', envelope, error });
    return { error };
  };
  try {
    const result = subscriber.deliver(envelope);
    return isThenable(result)
      ? subscriber.hub.deliveries.watch(
          Promise.resolve(result).then((result) => ({ result }), failed),
        )
      : { result };
  } catch (error) {
    return failed(error);
  }
}

function recipientsOf(hub: Hub, envelope: BusEnvelope, isRequired: boolean | undefined) {
  const recipients = hub.recipients(envelope);
  if (isRequired && recipients.length === 0) throw nobodyListens(envelope);
  return recipients;
}

function nobodyListens({ topic }: BusEnvelope): MessagingError {
  return new MessagingError('no_handler', `Nobody is subscribed to ${quote(topic.toString())}.`);
}

/** Leaves the subscribers that run apart for after the commit, and gives the rest. */
function deferApart(
  hub: Hub,
  envelope: BusEnvelope,
  all: readonly Subscriber[],
  transaction: Transaction,
  asked?: unknown,
) {
  const runsNow = (one: Subscriber) => one.chained || one === asked;
  const apart = all.filter((one) => !runsNow(one));
  if (apart.length > 0) transaction.afterCommit(() => fire(hub, envelope, apart, false, undefined));
  return all.filter(runsNow);
}

function fire(
  hub: Hub,
  envelope: BusEnvelope,
  recipients: readonly Subscriber[],
  stopOnError: boolean | undefined,
  transaction: Transaction | undefined,
): number {
  let delivered = 0;
  for (const subscriber of recipients) {
    if (!subscriber.isActive) continue;
    if (!subscriber.remote) delivered++;
    try {
      const result = subscriber.deliver(envelope);
      if (result !== undefined && isThenable(result))
        watch(subscriber, envelope, result, transaction);
    } catch (error) {
      fail(subscriber, envelope, error, transaction, stopOnError);
      if (stopOnError) throw error;
    }
  }
  if (hub.observers.size > 0) hub.observers.emit({ step: 'dispatched', envelope, delivered });
  return delivered;
}

function watch(
  subscriber: Subscriber,
  envelope: BusEnvelope,
  result: PromiseLike<unknown>,
  transaction: Transaction | undefined,
) {
  const handled = result.then(undefined, (error: unknown) =>
    fail(subscriber, envelope, error, transaction),
  );
  subscriber.hub.deliveries.add(handled);
  transaction?.waitFor(handled);
}

function fail(
  { hub }: Subscriber,
  envelope: BusEnvelope,
  error: unknown,
  transaction: Transaction | undefined,
  isRethrown?: boolean,
) {
  hub.observers.emit({ step: 'failed', envelope, error });
  if (transaction) transaction.fail(error);
  else if (!isRethrown) hub.report(error);
}

/** Gives an outcome for each recipient that is in this process and was called. */
async function settleAll(
  hub: Hub,
  envelope: BusEnvelope,
  recipients: readonly Subscriber[],
  options: PublishAsyncOptions | undefined,
) {
  const isSequential = options?.sequential === true || options?.stopOnError;
  const started = [];
  for (const subscriber of recipients) {
    let outcome = subscriber.isActive ? attempt(subscriber, envelope) : undefined;
    if (isSequential && outcome instanceof Promise) outcome = await outcome;
    started.push(subscriber.remote ? undefined : outcome);
    if (options?.stopOnError && outcome && 'error' in outcome) break;
  }
  const outcomes: (Outcome | undefined)[] = [];
  for (const outcome of started)
    outcomes.push(outcome instanceof Promise ? await outcome : outcome);
  if (hub.observers.size > 0) {
    hub.observers.emit({
      step: 'dispatched',
      envelope,
      delivered: outcomes.filter(Boolean).length,
    });
  }
  return outcomes;
}
