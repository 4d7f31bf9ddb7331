import { isClass } from '../../calls/config/handler-source';
import { build, type Container } from '../../calls/container';
import { classOf } from '../../messages/message';
import { classMetadata, methodMetadata } from '../../messages/metadata';
import { attachmentsIn, type Attachment } from '../../pipeline/interceptor';
import { assertArgument, checkFunction, isRecord } from '../../util/assertions';
import { getOrCreate } from '../../util/collections';
import { handle, type Handle } from '../../util/handle';
import { quote } from '../../util/text';
import { isTopic } from '../catalog';
import {
  Batcher,
  throughInterceptors,
  type BatchLimits,
  type BatchListener,
} from '../delivery/batch';
import { Subscriber, type ListenOptions, type Listener } from '../delivery/subscriber';
import type { ConsumerPool } from '../durable/consumer-pool';
import { policyOf, type DurableOptions } from '../durable/durable-delivery';
import type { Hub } from '../hub';
import type { Selector } from '../selectors';
import { declaredOn, type Declared } from './subscribe-decorator';

/** The options of `subscribe`. */
export interface SubscribeOptions extends ListenOptions, DurableOptions {}

/** Ends with `dispose()`, or at the end of a `using` block. */
export interface Subscription extends Handle {
  /** Resolves when the store knows its durable name. For an ordinary subscription, at once. */
  readonly ready: Promise<void>;
}

/** Picks subscriptions. Those that fit all the given parts are meant, and with none given, all are. */
export interface SubscriptionFilter {
  /** The function, object or instance that was subscribed. */
  subscriber?: object;
  /** Those that asked for this very topic or pattern. */
  selector?: Selector;
  channel?: unknown;
}

const collected = new FinalizationRegistry<WeakRef<Handle>>((subscriber) =>
  subscriber.deref()?.dispose(),
);

/** Makes, finds and ends the subscriptions of one bus, in every form that a subscriber can take. */
export class Subscriptions {
  readonly #hub: Hub;
  readonly #consumers: ConsumerPool;
  readonly #container: Container | undefined;
  readonly #byOwner = new WeakMap<object, Set<Subscriber>>();
  readonly #batchers = new Set<Batcher>();

  constructor(hub: Hub, consumers: ConsumerPool, container: Container | undefined) {
    this.#hub = hub;
    this.#consumers = consumers;
    this.#container = container;
  }

  /** Subscribes a function, an object with `handle`, or a class of such objects. */
  add(selector: Selector, subscriber: object, options: SubscribeOptions): Subscription {
    assertArgument(
      Object(subscriber) === subscriber,
      'A subscriber',
      'a function, an object or a class',
      subscriber,
    );
    if (typeof subscriber === 'function' && !isClass(subscriber)) {
      return this.#wrap([
        this.#subscribe(selector, subscriber, subscriber as Listener, [], options),
      ]);
    }
    return this.#wrap([
      this.#subscribeMethod(
        subscriber,
        this.#instanceOf(subscriber),
        'handle',
        [selector, options],
        false,
      ),
    ]);
  }

  addInstance(given: object, isWeak: boolean): Subscription {
    const instance = this.#instanceOf(given);
    const type = classOf(instance);
    const declared = declaredOn(type);
    if (declared.length === 0)
      throw new TypeError(`${type.name} has no method that is marked with @Subscribe.`);
    const subscribers: Subscriber[] = [];
    try {
      for (const [key, declaration] of declared)
        subscribers.push(this.#subscribeMethod(given, instance, key, declaration, isWeak));
    } catch (error) {
      for (const subscriber of subscribers) subscriber.dispose();
      throw error;
    }
    if (isWeak)
      for (const subscriber of subscribers) collected.register(instance, new WeakRef(subscriber));
    return this.#wrap(subscribers);
  }

  addBatch(
    selector: Selector,
    listener: BatchListener,
    options: SubscribeOptions & BatchLimits,
  ): Subscription {
    const { durable, size, concurrency = 1 } = options;
    const hub = this.#hub;
    const intercepted = throughInterceptors(hub, checkFunction('A subscriber', listener));
    // Only a durable subscription waits for its batch, since only then can a failure be made good.
    const batcher = new Batcher(
      durable ? intercepted : (...batch) => intercepted(...batch).catch(hub.report),
      options,
    );
    const add: Listener = (data, envelope) => {
      const handled = batcher.add(data, envelope);
      if (!subscriber.isActive) void batcher.flush();
      return durable ? handled : undefined;
    };
    const inFlight = durable ? { concurrency: size * concurrency } : {};
    const subscriber = this.#subscribe(
      selector,
      listener,
      add,
      [],
      { ...options, ...inFlight },
      () => batcher.flush(),
    );
    this.#batchers.add(batcher);
    subscriber.finally(
      () =>
        void Promise.resolve()
          .then(() => batcher.flush())
          .then(() => this.#batchers.delete(batcher)),
    );
    return this.#wrap([subscriber]);
  }

  /** Hands over the batches that are not full, now and from now on. */
  async flush(): Promise<void> {
    await Promise.all([...this.#batchers].map((batcher) => batcher.hurry()));
  }

  find(filter: SubscriptionFilter): Subscriber[] {
    const { subscriber, selector, channel } = checkFilter(filter);
    const { roster, catalog } = this.#hub;
    const asking =
      selector === undefined
        ? undefined
        : new Set(catalog.resolve(selector).flatMap((one) => roster.at(one)));
    const candidates = subscriber
      ? (this.#byOwner.get(subscriber) ?? [])
      : (asking ?? (channel === undefined ? roster.all : roster.on(channel)));
    return [...candidates].filter(
      (one) =>
        !one.remote &&
        (asking?.has(one) ?? true) &&
        (channel === undefined || Object.is(one.channel, channel)),
    );
  }

  #instanceOf(given: object): object {
    return isClass(given) ? build(given, this.#container) : given;
  }

  #subscribeMethod(
    owner: object,
    instance: object,
    key: PropertyKey,
    [selector, options]: Declared,
    isWeak: boolean,
  ) {
    const type = classOf(instance);
    const attachments = attachmentsIn([
      ...classMetadata(type),
      ...(methodMetadata(type).get(key) ?? []),
    ]);
    checkFunction(`The subscriber's ${String(key)}`, Reflect.get(instance, key));
    return this.#subscribe(
      selector,
      owner,
      calling(isWeak ? new WeakRef(instance) : holding(instance), key),
      attachments,
      options,
    );
  }

  #subscribe(
    selector: Selector,
    owner: object,
    listener: Listener,
    attachments: Attachment[],
    options: SubscribeOptions,
    flush?: () => unknown,
  ): Subscriber {
    const hub = this.#hub;
    const isSubscribed = (name: string) => hub.roster.at({ name }).length > 0;
    hub.checkOpen();
    hub.catalog.claimNames(selector, isSubscribed);
    const taken = [selector]
      .flat()
      .find((one) => isTopic(one) && one.single && isSubscribed(one.name));
    if (isTopic(taken))
      throw new TypeError(`${quote(taken.name)} is a single topic, and has its subscriber.`);
    const policy = policyOf(options);
    const filter = policy && hub.catalog.filterOf('A durable selector', selector);
    if (policy && filter) this.#consumers.checkName(policy.name, filter);
    const addresses = filter ?? hub.catalog.resolve(selector);
    const subscriber = new Subscriber(
      hub,
      { addresses, listener, attachments, durable: policy?.name, isBatched: !!flush },
      options,
    );
    if (policy && filter) this.#consumers.subscribe(subscriber, filter, policy, flush);
    const owned = getOrCreate(this.#byOwner, owner, () => new Set()).add(subscriber);
    subscriber.finally(forgetting(owned, subscriber));
    return subscriber;
  }

  #wrap(subscribers: Subscriber[]): Subscription {
    const ready = Promise.resolve(
      subscribers.some((one) => one.durable) ? this.#consumers.registered() : undefined,
    );
    // The delivery loop reports a failure too, and tries again.
    ready.catch(() => {});
    return { ...handle(() => subscribers.forEach((one) => one.dispose())), ready };
  }
}

// These stand apart, so that their closures cannot hold on to an instance that is subscribed weakly.

function calling(reference: Pick<WeakRef<object>, 'deref'>, key: PropertyKey): Listener {
  return (...given) =>
    (reference.deref() as Record<PropertyKey, Listener> | undefined)?.[key]?.(...given);
}

function holding(instance: object): Pick<WeakRef<object>, 'deref'> {
  return { deref: () => instance };
}

function forgetting(owned: Set<Subscriber>, subscriber: Subscriber): () => void {
  return () => owned.delete(subscriber);
}

/** A topic that is passed in place of a filter would otherwise pick every subscription. */
function checkFilter(filter: SubscriptionFilter): SubscriptionFilter {
  const isFilter =
    isRecord(filter) &&
    Object.entries(filter).every(
      ([key, value]) => /^(?:subscriber|selector|channel)$/.test(key) && value !== undefined,
    );
  assertArgument(
    isFilter && classOf(filter).name === 'Object',
    'A filter',
    'like { selector }, { subscriber }, { channel } or {}',
    filter,
  );
  return filter;
}
