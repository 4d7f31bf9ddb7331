import { ambient, type Transaction } from '../async/ambient-transaction';
import { MessagingError } from '../errors/messaging-error';
import { quote } from '../util/text';
import { Failure, deliver } from './delivery/deliver';
import type { Subscriber } from './delivery/subscriber';
import type { BusEnvelope, EnvelopeOptions } from './envelope';
import type { BusNode } from './node';

/** The options of `publish`. */
export interface PublishOptions extends EnvelopeOptions {
  /** Fails with `no_handler` if nobody listens, here or beyond a bridge. */
  required?: boolean;
  /** Calls no more subscribers after one has failed, and throws its error to the publisher. */
  stopOnError?: boolean;
}

/** The options of `publishAsync`. */
export interface PublishAsyncOptions extends PublishOptions {
  /** Waits for each subscriber before it calls the next. `stopOnError` implies this. */
  sequential?: boolean;
}

/** What `publish` returns. */
export interface Published {
  /** How many subscribers in this process the message reached. */
  readonly delivered: number;
  /** The reason, if a guard refused the message. */
  readonly refusal?: string;
}

// In place of an outcome, for a bridge's proxy or a subscriber that closed before it was called.
const SKIPPED = Symbol('skipped');

/** `publish`: calls the subscribers now, and does not wait. Returns how many are in this process. */
export function dispatchNow(
  node: BusNode,
  envelope: BusEnvelope,
  options: PublishOptions | undefined,
): number {
  const transaction = ambient.current?.();
  // The usual case is short, so that V8 puts all of it inline in a publisher's loop.
  return options === undefined && transaction === undefined
    ? startAll(node, envelope, node.router.recipients(envelope))
    : startWith(node, envelope, options, transaction);
}

/** In a transaction, calls the chained subscribers and leaves the rest for the commit. Counts both. */
function startWith(
  node: BusNode,
  envelope: BusEnvelope,
  options: PublishOptions | undefined,
  transaction: Transaction | undefined,
): number {
  const recipients = recipientsOf(node, envelope, options?.required);
  const stopOnError = options?.stopOnError;
  if (!transaction) return startAll(node, envelope, recipients, stopOnError);
  envelope.stamp();
  const chained = deferUnchained(node, envelope, recipients, transaction);
  startAll(node, envelope, chained, stopOnError, transaction);
  return recipients.filter((one) => !one.remote).length;
}

/** `publishAsync`: calls the subscribers now. Resolves with their results, or with a single topic's one result. */
export async function dispatchAwaited(
  node: BusNode,
  envelope: BusEnvelope,
  options: PublishAsyncOptions | undefined,
): Promise<unknown> {
  let recipients = recipientsOf(node, envelope, options?.required);
  const answerer = envelope.kind?.single ? answererOf(node, envelope, recipients) : undefined;
  const transaction = ambient.current?.();
  // The publisher waits for a single topic's answer, so that subscriber cannot wait for the commit.
  if (transaction) recipients = deferUnchained(node, envelope, recipients, transaction, answerer);
  const settling = settleAll(node, envelope, recipients, options);
  transaction?.waitFor(
    settling.then((all) => errorsIn(all).forEach((error) => transaction.fail(error))),
  );
  const outcomes = await settling;
  const errors = errorsIn(outcomes);
  if (errors.length === 1) throw errors[0];
  if (errors.length > 1) {
    const text = `${errors.length} subscribers of ${quote(envelope.topic.toString())} failed.`;
    throw new AggregateError(errors, text);
  }
  if (!answerer) return outcomes.filter(wasDelivered);
  const answer = outcomes[recipients.indexOf(answerer)];
  if (!wasDelivered(answer)) throw nobodyListens(node, envelope);
  return answer;
}

/**
 * Delivers a message from the queue or a bridge, whose failures go to `onError`.
 * Resolves with whether a subscriber in this process got the message.
 */
export async function dispatchUnattended(
  node: BusNode,
  envelope: BusEnvelope,
  only: (subscriber: Subscriber) => boolean,
): Promise<boolean> {
  const recipients = node.router.recipients(envelope, only);
  const outcomes = await settleAll(node, envelope, recipients, undefined);
  outcomes.forEach((outcome, index) => reportFailure(recipients[index]!, outcome, undefined));
  return outcomes.some(wasDelivered);
}

/** Calls the chained subscribers of a message that is enqueued in a transaction. Resolves with whether there were any. */
export async function dispatchChained(
  node: BusNode,
  envelope: BusEnvelope,
  transaction: Transaction,
): Promise<boolean> {
  const recipients = node.router.recipients(envelope, (one) => one.chained);
  if (recipients.length === 0) return false;
  const last = (await settleAll(node, envelope, recipients, { stopOnError: true })).at(-1);
  if (!(last instanceof Failure)) return true;
  transaction.fail(last.error);
  throw last.error;
}

function recipientsOf(node: BusNode, envelope: BusEnvelope, isRequired: boolean | undefined) {
  const recipients = node.router.recipients(envelope);
  if (isRequired && recipients.length === 0) throw nobodyListens(node, envelope);
  return recipients;
}

/** A single topic is answered by the local subscriber to its name. Patterns and bridges only listen in. */
function answererOf(node: BusNode, envelope: BusEnvelope, recipients: readonly Subscriber[]) {
  const answerer = recipients.find(
    ({ remote, addresses }) => !remote && addresses.some(({ name }) => name === envelope.topic),
  );
  if (answerer) return answerer;
  throw nobodyListens(node, envelope);
}

function nobodyListens({ context }: BusNode, envelope: BusEnvelope): MessagingError {
  const text = `Nobody is subscribed to ${quote(envelope.topic.toString())}.`;
  return context.failed(envelope, new MessagingError('no_handler', text));
}

/** Leaves the subscribers that are not chained until after the commit, and returns the rest. */
function deferUnchained(
  node: BusNode,
  envelope: BusEnvelope,
  all: readonly Subscriber[],
  transaction: Transaction,
  answerer?: Subscriber,
) {
  const runsNow = (one: Subscriber) => one.chained || one === answerer;
  const later = all.filter((one) => !runsNow(one));
  if (later.length > 0) transaction.afterCommit(() => startAll(node, envelope, later));
  return all.filter(runsNow);
}

/** Starts each delivery, and waits for none. Returns how many recipients in this process were called. */
function startAll(
  { context }: BusNode,
  envelope: BusEnvelope,
  recipients: readonly Subscriber[],
  stopOnError?: boolean,
  transaction?: Transaction,
): number {
  let delivered = 0;
  for (let index = 0; index < recipients.length; index++) {
    const subscriber = recipients[index]!;
    if (!subscriber.isActive) continue;
    if (subscriber.remote === undefined) delivered++;
    const outcome = deliver(subscriber, envelope);
    if (outcome !== undefined) reportFailure(subscriber, outcome, transaction, stopOnError);
  }
  context.dispatched(envelope, delivered);
  return delivered;
}

/**
 * If a delivery fails, now or later, its transaction rolls back. Without a transaction, `onError` is
 * told, unless `stopOnError` throws a failure that is known now.
 */
function reportFailure(
  subscriber: Subscriber,
  outcome: unknown,
  transaction: Transaction | undefined,
  stopOnError?: boolean,
): void {
  if (outcome instanceof Promise) {
    const reported = outcome.then((late) => reportFailure(subscriber, late, transaction));
    transaction?.waitFor(reported);
  } else if (outcome instanceof Failure) {
    transaction?.fail(outcome.error);
    if (stopOnError) throw outcome.error;
    if (!transaction) subscriber.context.report(outcome.error);
  }
}

/** Delivers to each recipient, and resolves with the outcomes in the recipients' order. */
async function settleAll(
  { context }: BusNode,
  envelope: BusEnvelope,
  recipients: readonly Subscriber[],
  options: PublishAsyncOptions | undefined,
): Promise<unknown[]> {
  const isSequential = options?.sequential === true || options?.stopOnError;
  const outcomes: unknown[] = [];
  for (const subscriber of recipients) {
    let outcome = subscriber.isActive ? deliver(subscriber, envelope) : SKIPPED;
    if (isSequential && outcome instanceof Promise) outcome = await outcome;
    outcomes.push(subscriber.remote ? SKIPPED : outcome);
    if (options?.stopOnError && outcome instanceof Failure) break;
  }
  let delivered = 0;
  for (let i = 0; i < outcomes.length; i++) {
    if (outcomes[i] instanceof Promise) outcomes[i] = await outcomes[i];
    if (wasDelivered(outcomes[i])) delivered++;
  }
  context.dispatched(envelope, delivered);
  return outcomes;
}

function wasDelivered(outcome: unknown): boolean {
  return outcome !== SKIPPED;
}

function errorsIn(outcomes: readonly unknown[]): unknown[] {
  const errors = [];
  for (const outcome of outcomes) if (outcome instanceof Failure) errors.push(outcome.error);
  return errors;
}
