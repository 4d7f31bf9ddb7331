import type { Untyped } from '../messages/types';
import type { Configuration, InterceptorFor } from '../pipeline/types';
import { checkDuration, checkFunction } from '../util/assertions';
import { reporter } from '../util/error-listener';
import { ASYNC_DISPOSE, type Handle } from '../util/handle';
import { warnOfUnknownOptions } from '../util/options';
import { waitAtMost } from '../util/timer';
import { Archive } from './archive';
import { bridgeHostOf, type BridgeHost } from './bridge/host';
import { hubOf, type Hub } from './bridge/version-1';
import type { BusOptions } from './bus-options';
import type { BatchLimits, BatchListener } from './delivery/batch';
import type { BusEnvelope } from './envelope';
import type { BusEvent, BusState } from './events';
import type { Guard } from './guards';
import { createNode, type BusNode } from './node';
import { OPTIONS_OF } from './option-names';
import {
  dispatchAwaited,
  dispatchNow,
  type PublishAsyncOptions,
  type PublishOptions,
  type Published,
} from './publishing';
import type { EnqueueOptions } from './queue/enqueue-options';
import { Enqueuer, type Enqueued } from './queue/enqueuer';
import type { DataOf, Selector, SingleTopic, Topic } from './selectors';
import { abortBus, drainBus } from './shutdown';
import type { MessageInstance, Rest, SubscriberOf } from './signatures';
import type { SubscriptionFilter } from './subscribing/filter';
import {
  nextMessage,
  readMessages,
  type NextOptions,
  type ReadOptions,
} from './subscribing/reading';
import { Subscriptions } from './subscribing/subscriptions';
import type { ListSubscription, SubscribeOptions } from './subscribing/types';

/**
 * Delivers one message to any number of subscribers: at once, awaited, or through a queue.
 *
 * The state governs only enqueued messages. A bus starts `running`, or `stopped` without
 * `autoStart`. `pause()` and `resume()` switch between `running` and `paused`. `stop()` leads to
 * `stopped`, and `start()` to `running`. `close()` drains the bus and ends in `closed`, for good.
 *
 * @example
 * const bus = new MessageBus();
 * bus.subscribe(OrderPlaced, (order) => console.log(order.id));
 * bus.publish(new OrderPlaced('42'));
 */
export class MessageBus {
  /** The states of enqueued messages, the dead letters, and the record. */
  readonly archive: Archive;
  readonly #node: BusNode;
  readonly #options: BusOptions;
  readonly #enqueuer: Enqueuer;
  readonly #subscriptions: Subscriptions;
  readonly #children = new Set<MessageBus>();
  #bridgeHost: BridgeHost | undefined;
  #hub: Hub | undefined;
  #state: BusState;
  #closing: Promise<void> | undefined;
  #hurry: (() => void) | undefined;

  constructor(options: BusOptions = {}) {
    const { parent, ...given } = options as BusOptions & { parent?: MessageBus };
    warnOfUnknownOptions('MessageBus', given, OPTIONS_OF.MessageBus);
    this.#node = createNode(options.name, reporter(options.onError), parent && parent.#node);
    this.#options = options;
    this.#state = options.autoStart === false ? 'stopped' : 'running';
    this.#enqueuer = new Enqueuer(
      this.#node,
      options,
      () => this.#state === 'running',
      parent && parent.#enqueuer.store,
    );
    this.#subscriptions = new Subscriptions(
      this.#node,
      this.#enqueuer.consumers,
      options.container,
    );
    this.archive = new Archive(this.#node.context, this.#enqueuer, options.record);
  }

  get name(): string {
    return this.#node.name;
  }

  /** @internal */
  get bridgeHost(): BridgeHost {
    return (this.#bridgeHost ??= bridgeHostOf(this.#node));
  }

  /** @internal For the bridges of 1.0.0. */
  get hub(): Hub {
    return (this.#hub ??= hubOf(this.bridgeHost));
  }

  get state(): BusState {
    return this.#state;
  }

  /** Calls the subscribers now, and does not wait for them. Their failures go to `onError`. */
  publish<Data>(topic: Topic<Data>, ...rest: Rest<NoInfer<Data>, PublishOptions>): Published;
  publish(topic: string | symbol, data?: unknown, options?: PublishOptions): Published;
  publish(message: MessageInstance, options?: PublishOptions): Published;
  publish(target: unknown, second?: unknown, third?: unknown): Published {
    const node = this.#node;
    node.context.checkOpen();
    const envelope = node.context.catalog.read(target, second, third);
    const options = optionsOf<PublishOptions>(envelope, second, third);
    if (options !== undefined) warnOfUnknownOptions('publish', options, OPTIONS_OF.publish);
    const refusal = node.guards.check(envelope);
    if (refusal !== undefined) return { delivered: 0, refusal };
    this.archive.note(envelope);
    return { delivered: dispatchNow(node, envelope, options) };
  }

  /** Calls the subscribers now, and returns their results. Several failures make an AggregateError. */
  publishAsync<Data, Result>(
    topic: SingleTopic<Data, Result>,
    ...rest: Rest<NoInfer<Data>, PublishAsyncOptions>
  ): Promise<Result>;
  publishAsync<Data, Result>(
    topic: Topic<Data, Result>,
    ...rest: Rest<NoInfer<Data>, PublishAsyncOptions>
  ): Promise<Result[]>;
  publishAsync(
    topic: string | symbol,
    data?: unknown,
    options?: PublishAsyncOptions,
  ): Promise<Untyped[]>;
  publishAsync(message: MessageInstance, options?: PublishAsyncOptions): Promise<Untyped[]>;
  publishAsync(target: unknown, second?: unknown, third?: unknown): Promise<unknown> {
    const node = this.#node;
    try {
      node.context.checkOpen();
      const envelope = node.context.catalog.read(target, second, third);
      const options = optionsOf<PublishAsyncOptions>(envelope, second, third);
      warnOfUnknownOptions('publishAsync', options, OPTIONS_OF.publishAsync);
      node.guards.enforce(envelope);
      this.archive.note(envelope);
      return dispatchAwaited(node, envelope, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Delivers later, by priority. Resolves once the store has the message. */
  enqueue<Data>(
    topic: Topic<Data>,
    ...rest: Rest<NoInfer<Data>, EnqueueOptions>
  ): Promise<Enqueued>;
  enqueue(topic: string | symbol, data?: unknown, options?: EnqueueOptions): Promise<Enqueued>;
  enqueue(message: MessageInstance, options?: EnqueueOptions): Promise<Enqueued>;
  async enqueue(target: unknown, second?: unknown, third?: unknown): Promise<Enqueued> {
    this.#node.context.checkOpen();
    const envelope = this.#node.context.catalog.read(target, second, third);
    const options = optionsOf<EnqueueOptions>(envelope, second, third) ?? {};
    warnOfUnknownOptions('enqueue', options, OPTIONS_OF.enqueue);
    return this.#enqueuer.enqueue(envelope, options);
  }

  /** Subscribes. A higher priority is called first, and then the earlier subscription. */
  subscribe<const S extends Selector>(
    selector: S,
    subscriber: SubscriberOf<S>,
    options: SubscribeOptions = {},
  ): ListSubscription {
    warnOfUnknownOptions('subscribe', options, OPTIONS_OF.subscribe);
    return this.#subscriptions.add(selector, subscriber, options);
  }

  /** Subscribes to lists of messages, each handed over when a size or an age is reached. */
  subscribeBatch<const S extends Selector>(
    selector: S,
    subscriber: BatchListener<DataOf<S>>,
    options: BatchLimits & Omit<SubscribeOptions, 'chained'>,
  ): ListSubscription {
    warnOfUnknownOptions('subscribeBatch', options, OPTIONS_OF.subscribeBatch);
    return this.#subscriptions.addBatch(selector, subscriber as BatchListener, options);
  }

  /** Subscribes the `@Subscribe` methods of an instance or class. If `weak`, they end when the instance is collected. */
  subscribeInstance(instance: object, options: { weak?: boolean } = {}): ListSubscription {
    warnOfUnknownOptions('subscribeInstance', options, { weak: 1 });
    return this.#subscriptions.addInstance(instance, options.weak ?? false);
  }

  /** Resolves with the data of the next message. */
  async next<const S extends Selector>(selector: S, options: NextOptions = {}): Promise<DataOf<S>> {
    warnOfUnknownOptions('next', options, OPTIONS_OF.next);
    return nextMessage(this.#node, selector, options) as Promise<DataOf<S>>;
  }

  /** Yields the data of each message, for `for await`. The subscription starts on the first read. */
  messages<const S extends Selector>(
    selector: S,
    options: ReadOptions = {},
  ): AsyncIterableIterator<DataOf<S>> {
    warnOfUnknownOptions('messages', options, OPTIONS_OF.messages);
    return readMessages(this.#node, selector, options) as AsyncIterableIterator<DataOf<S>>;
  }

  /** Ends the subscriptions that match the filter, and returns how many. */
  unsubscribe(filter: SubscriptionFilter): number {
    const found = this.#subscriptions.find(filter);
    for (const subscriber of found) subscriber.dispose();
    return found.length;
  }

  /** Counts the subscriptions that match the filter. */
  count(filter: SubscriptionFilter = {}): number {
    return this.#subscriptions.find(filter).length;
  }

  /** Applies names, classes and interceptors from `Configurator.receiver()`. Do so before they are used. */
  configure(configuration: Configuration<'receiver'>): Handle {
    return this.#node.context.catalog.configure(configuration);
  }

  /** Puts an interceptor around each delivery to a subscriber of this bus. */
  use(interceptor: InterceptorFor<'receiver'>): Handle {
    return this.#node.context.interceptors.use(interceptor);
  }

  /** Adds a check that every message must pass, however it is published. */
  guard(guard: Guard): Handle {
    return this.#node.guards.add(guard);
  }

  /** Reports every step of every message, subscribed or not, and each change of state. */
  observe(observer: (event: BusEvent) => unknown): Handle {
    return this.#node.context.observers.add(checkFunction('An observer', observer));
  }

  /** Makes a child bus that shares this bus's names and store, and closes with it. See a topic's `travel`. */
  child(options: BusOptions = {}): MessageBus {
    this.#node.context.checkOpen();
    const { onError, container } = this.#options;
    const child = new MessageBus({
      onError,
      container,
      store: this.#enqueuer.store,
      ...options,
      parent: this,
    } as BusOptions);
    this.#children.add(child);
    child.#node.context.onClose(() => this.#children.delete(child));
    return child;
  }

  /** Lets enqueued messages be delivered, after `stop()` or `{ autoStart: false }`. */
  start(): void {
    this.#node.context.checkOpen();
    this.#enter('running');
    this.#enqueuer.local.wake();
  }

  /** Holds enqueued messages back until `resume()`. */
  pause(): void {
    if (this.#state === 'running') this.#enter('paused');
  }

  resume(): void {
    if (this.#state === 'paused') this.start();
  }

  /** Stops the queue, and drops what waits for ordinary subscribers. Durable names keep their messages. */
  stop(): void {
    if (this.#state !== 'closed') this.#enter('stopped');
    this.#enqueuer.local.clear();
  }

  /** Gives due messages and running subscribers `timeout` ms (10,000), then closes this bus and its children. */
  async close(options: { timeout?: number } = {}): Promise<void> {
    const { timeout = 10_000 } = options;
    warnOfUnknownOptions('close', options, { timeout: 1 });
    checkDuration('timeout', timeout);
    const closing = this.#beginClosing();
    // Each close() has its own timeout, so that a second, shorter timeout can hurry the first.
    await waitAtMost(timeout, closing);
    this.#hurry?.();
    await closing;
  }

  /** Closes at the end of an `await using` block. */
  [ASYNC_DISPOSE](): Promise<void> {
    return this.close();
  }

  #beginClosing(): Promise<void> {
    return (this.#closing ??= this.#shutDown(new Promise((resolve) => (this.#hurry = resolve))));
  }

  async #shutDown(timeIsUp: Promise<void>): Promise<void> {
    const drain = () =>
      Promise.race([drainBus(this.#node, this.#enqueuer, this.#subscriptions), timeIsUp]);
    await drain();
    while (this.#children.size > 0) {
      const children = [...this.#children];
      void timeIsUp.then(() => children.forEach((child) => child.#hurry?.()));
      await Promise.all(children.map((child) => child.#beginClosing()));
      // The children's last messages may have travelled up.
      await drain();
    }
    const claimsReturned = abortBus(this.#node, this.#enqueuer);
    this.#enter('closed');
    await claimsReturned;
  }

  #enter(state: BusState): void {
    if (this.#state !== state)
      this.#node.context.observers.emit({ step: 'state', state: (this.#state = state) });
    this.#enqueuer.consumers.wakeOwn();
  }
}

/** After a message its options come second, and after a topic third. */
function optionsOf<Options>(
  envelope: BusEnvelope,
  second: unknown,
  third: unknown,
): Options | undefined {
  return (envelope.kind?.messageClass ? second : third) as Options | undefined;
}
