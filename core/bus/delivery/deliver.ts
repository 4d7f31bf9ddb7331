import { isThenable } from '../../util/assertions';
import { amended, type BusEnvelope } from '../envelope';
import type { Attempt } from './attempt';
import { Interception } from './interception';
import type { Delivery, Subscriber } from './subscriber';

/** What a subscriber threw or rejected with. Any other outcome of a delivery is the subscriber's result. */
export class Failure {
  readonly error: unknown;

  constructor(error: unknown) {
    this.error = error;
  }
}

/**
 * Hands one message to one active subscriber, through its interceptors. Every path ends here.
 *
 * Returns the subscriber's result or a {@link Failure}, or a promise of either if the delivery is
 * async. Never throws or rejects. Observers are told of a failure here; the caller reports it further.
 */
export function deliver(subscriber: Subscriber, envelope: BusEnvelope, attempt?: Attempt): unknown {
  const { listener, isSimple, context } = subscriber;
  if (!isSimple || attempt !== undefined || context.intercepts(envelope.kind))
    return deliverCounted(subscriber, envelope, attempt);
  // The usual case is short, so that V8 puts all of it inline in a publisher's loop.
  try {
    const result = listener(envelope.data, envelope, subscriber);
    return result === undefined ? result : outcomeOf(subscriber, envelope, result);
  } catch (error) {
    return failureOf(subscriber, envelope, error);
  }
}

/** Delivers, and tells the subscriber when the delivery begins and ends. */
function deliverCounted(
  subscriber: Subscriber,
  envelope: BusEnvelope,
  attempt: Attempt | undefined,
): unknown {
  subscriber.beginDelivery();
  let outcome: unknown;
  try {
    const result = invoke(subscriber, envelope, attempt);
    if (isThenable(result))
      return whenSettled(subscriber, envelope, result, () => subscriber.endDelivery());
    outcome = result;
  } catch (error) {
    outcome = failureOf(subscriber, envelope, error);
  }
  subscriber.endDelivery();
  return outcome;
}

function outcomeOf(subscriber: Subscriber, envelope: BusEnvelope, result: unknown): unknown {
  return isThenable(result) ? whenSettled(subscriber, envelope, result) : result;
}

function failureOf({ context }: Subscriber, envelope: BusEnvelope, error: unknown): Failure {
  return new Failure(context.failed(envelope, error));
}

function invoke(
  subscriber: Subscriber,
  envelope: BusEnvelope,
  attempt: Attempt | undefined,
): unknown {
  const { listener, attachments, context } = subscriber;
  const isBare = attachments.length === 0 && !context.intercepts(envelope.kind);
  if (isBare && attempt !== undefined) return start(subscriber, envelope, attempt.scope, attempt);
  envelope.stamp();
  if (isBare || subscriber.remote) return listener(envelope.data, envelope, subscriber);
  return (subscriber.interception ??= interceptionOf(subscriber)).run(envelope, attempt);
}

/** Calls the listener with a delivery whose signal is that of `owner`. */
function start(
  { listener, collect, dispose }: Subscriber,
  envelope: BusEnvelope,
  owner: { readonly signal: AbortSignal },
  attempt: Attempt | undefined,
): unknown {
  if (collect) return collect(envelope, attempt);
  if (attempt) attempt.hasStarted = true;
  return listener(envelope.data, envelope, new OwnDelivery(dispose, owner));
}

/** A class, since an object literal with a getter is slow to make. */
class OwnDelivery implements Delivery {
  readonly dispose: () => void;
  readonly #owner: { readonly signal: AbortSignal };

  constructor(dispose: () => void, owner: { readonly signal: AbortSignal }) {
    this.dispose = dispose;
    this.#owner = owner;
  }

  get signal(): AbortSignal {
    return this.#owner.signal;
  }
}

function whenSettled(
  subscriber: Subscriber,
  envelope: BusEnvelope,
  result: PromiseLike<unknown>,
  onEnd?: () => void,
): Promise<unknown> {
  const { context } = subscriber;
  const end = (outcome: unknown) => {
    onEnd?.();
    context.pending.end();
    return outcome;
  };
  context.pending.begin();
  return Promise.resolve(result).then(end, (error: unknown) =>
    end(failureOf(subscriber, envelope, error)),
  );
}

function interceptionOf(subscriber: Subscriber): Interception {
  const { context, attachments, collect } = subscriber;
  return new Interception(
    context,
    (kind) => [
      ...(collect ? [] : context.interceptors.used.values()),
      ...context.catalog.attachmentsOf(kind),
      ...attachments,
    ],
    (request, envelope, attempt) => {
      const changed = amended(envelope, request.data, request.madeHeaders);
      // The message may have been dropped while an interceptor held it back. That cancels the request.
      const isHeld = attempt?.isHeld() ?? true;
      if (isHeld === true) return start(subscriber, changed, request, attempt);
      const startUnlessCancelled = () =>
        request.scope.reason ? undefined : start(subscriber, changed, request, attempt);
      return Promise.resolve(isHeld).then(startUnlessCancelled);
    },
  );
}
