import { isClass } from '../../calls/config/handler-source';
import { build, type Container } from '../../calls/container';
import { classOf } from '../../messages/message';
import { assertArgument, checkFunction } from '../../util/assertions';
import { getOrCreate } from '../../util/collections';
import { handle, type Handle } from '../../util/handle';
import { quote } from '../../util/text';
import { isTopic } from '../catalog';
import type { Attempt } from '../delivery/attempt';
import {
  Batcher,
  throughInterceptors,
  type BatchHandler,
  type BatchLimits,
  type BatchListener,
} from '../delivery/batch';
import { Subscriber, type Listener, type SubscriberInit } from '../delivery/subscriber';
import type { ConsumerPool } from '../durable/consumer-pool';
import { policyOf, type Policy } from '../durable/retry-policy';
import type { BusEnvelope } from '../envelope';
import type { BusNode } from '../node';
import type { Selector } from '../selectors';
import { findSubscribers, type SubscriptionFilter } from './filter';
import { methodListener } from './method-listener';
import { declaredOn } from './subscribe-decorator';
import type { ListSubscription, SubscribeOptions } from './types';

/** A subscriber whose options have been checked, and that is not registered yet. */
interface Prepared {
  readonly subscriber: Subscriber;
  readonly selector: Selector;
  readonly policy: Policy | undefined;
}

const collected = new FinalizationRegistry<WeakRef<Handle>>((subscriber) =>
  subscriber.deref()?.dispose(),
);

/** Makes and finds the subscriptions of one bus, in every form that a subscriber can take. */
export class Subscriptions {
  readonly #node: BusNode;
  readonly #consumers: ConsumerPool;
  readonly #container: Container | undefined;
  readonly #byOwner = new WeakMap<object, Set<Subscriber>>();
  readonly #batchers = new Set<Batcher>();

  constructor(node: BusNode, consumers: ConsumerPool, container: Container | undefined) {
    this.#node = node;
    this.#consumers = consumers;
    this.#container = container;
  }

  /** Subscribes a function, an object with `handle`, or a class of such objects. */
  add(selector: Selector, owner: object, options: SubscribeOptions): ListSubscription {
    assertArgument(
      Object(owner) === owner,
      'A subscriber',
      'a function, an object or a class',
      owner,
    );
    const init =
      typeof owner === 'function' && !isClass(owner)
        ? { listener: owner as Listener }
        : methodListener(this.#instanceOf(owner), 'handle', false);
    return this.#register(owner, [this.#prepare(selector, init, options)]);
  }

  /** Subscribes all the `@Subscribe` methods of an instance or class, or none if one is refused. */
  addInstance(owner: object, isWeak: boolean): ListSubscription {
    const instance = this.#instanceOf(owner);
    const type = classOf(instance);
    const prepared = [];
    for (const [key, [selector, options]] of declaredOn(type))
      prepared.push(this.#prepare(selector, methodListener(instance, key, isWeak), options));
    if (prepared.length === 0)
      throw new TypeError(`${type.name} has no method that is marked with @Subscribe.`);
    const subscription = this.#register(owner, prepared);
    if (isWeak)
      for (const { subscriber } of prepared) collected.register(instance, new WeakRef(subscriber));
    return subscription;
  }

  addBatch(
    selector: Selector,
    owner: BatchListener,
    options: SubscribeOptions & BatchLimits,
  ): ListSubscription {
    const { durable, size, concurrency = 1 } = options;
    const { context } = this.#node;
    const intercepted = throughInterceptors(context, checkFunction('A subscriber', owner));
    const unattended: BatchHandler = (members) =>
      intercepted(members).catch((error: unknown) => {
        for (const { envelope } of members) context.failed(envelope, error);
        context.report(error);
      });
    const batcher = new Batcher(durable ? intercepted : unattended, options);
    // Only a durable delivery waits for its batch, since only a durable delivery can be retried.
    const collect = (envelope: BusEnvelope, attempt?: Attempt) => {
      const handled = batcher.add(envelope, attempt);
      return durable ? handled : undefined;
    };
    const listener: Listener = (_, envelope) => collect(envelope as BusEnvelope);
    const inFlight = durable ? { concurrency: size * concurrency } : {};
    const prepared = this.#prepare(selector, { listener, collect }, { ...options, ...inFlight });
    const subscription = this.#register(owner, [prepared], () => batcher.flush());
    const soon = (action: () => unknown) => () => void Promise.resolve().then(action);
    this.#batchers.add(batcher);
    if (durable) prepared.subscriber.onClosed(soon(() => batcher.hurry()));
    prepared.subscriber.onFinished(
      soon(() => batcher.flush().then(() => this.#batchers.delete(batcher))),
    );
    return subscription;
  }

  /** Hands over the batches that are not full, now and from now on. */
  async flush(): Promise<void> {
    await Promise.all([...this.#batchers].map((batcher) => batcher.hurry()));
  }

  find(filter: SubscriptionFilter): Subscriber[] {
    return findSubscribers(this.#node, this.#byOwner, filter);
  }

  #instanceOf(given: object): object {
    return isClass(given) ? build(given, this.#container) : given;
  }

  #prepare(
    selector: Selector,
    init: Omit<SubscriberInit, 'addresses'>,
    options: SubscribeOptions,
  ): Prepared {
    const { context } = this.#node;
    context.checkOpen();
    const policy = policyOf(options);
    const addresses = policy
      ? context.catalog.filterOf('A durable selector', selector)
      : context.catalog.resolve(selector);
    const durable = policy && { name: policy.name, store: this.#consumers.store };
    return {
      subscriber: new Subscriber(context, { ...init, addresses, durable }, options),
      selector,
      policy,
    };
  }

  /** The store hears of a durable name last, since a registered name collects messages for good. */
  #register(owner: object, prepared: Prepared[], flush?: () => unknown): ListSubscription {
    const subscribers = prepared.map(({ subscriber }) => subscriber);
    this.#consumers.checkNames(subscribers);
    try {
      for (const { subscriber, selector } of prepared) {
        this.#refuseConflicts(selector);
        this.#node.router.add(subscriber);
      }
    } catch (error) {
      for (const subscriber of subscribers) subscriber.dispose();
      throw error;
    }
    const owned = getOrCreate(this.#byOwner, owner, () => new Set());
    for (const { subscriber, policy } of prepared) {
      keepWhileActive(owned, subscriber);
      if (policy) this.#consumers.subscribe(subscriber, policy, flush);
    }
    return this.#subscriptionOf(subscribers);
  }

  #refuseConflicts(selector: Selector): void {
    const { router, context } = this.#node;
    const isSubscribed = (name: string) => router.index.at({ name }).size > 0;
    context.catalog.claimNames(selector, isSubscribed);
    for (const one of [selector].flat()) {
      if (isTopic(one) && one.single && isSubscribed(one.name))
        throw new TypeError(`${quote(one.name)} is a single topic, and has its subscriber.`);
    }
  }

  #subscriptionOf(subscribers: Subscriber[]): ListSubscription {
    const { router, context } = this.#node;
    const isDurable = subscribers.some((one) => one.durable);
    const ready = Promise.resolve(isDurable ? this.#consumers.registrar.registered() : undefined);
    // The consumer reports a failed registration too, and tries again.
    ready.catch(() => {});
    const remove = (selector: Selector) => {
      if (isDurable)
        throw new TypeError(
          'A durable name keeps its selector in the store. Dispose of the subscription, and subscribe anew.',
        );
      const unwanted = context.catalog.resolve(selector);
      return subscribers.filter((one) => router.narrow(one, unwanted)).length > 0;
    };
    return { ...handle(() => subscribers.forEach((one) => one.dispose())), ready, remove };
  }
}

// Outside the class, so that this closure cannot hold on to an owner that is subscribed weakly.
function keepWhileActive(owned: Set<Subscriber>, subscriber: Subscriber): void {
  owned.add(subscriber);
  subscriber.onClosed(() => owned.delete(subscriber));
}
