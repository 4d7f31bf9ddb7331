import { checkSignal, onAbort } from '../../async/abort';
import { withoutContext } from '../../async/async-context';
import type { Address } from '../../messages/match';
import type { Attachment } from '../../pipeline/interceptor';
import type { Store } from '../../store/store';
import { assertArgument, checkCount, checkText } from '../../util/assertions';
import { DISPOSE, type Handle } from '../../util/handle';
import type { BusEnvelope, Envelope } from '../envelope';
import { checkPriority } from '../selectors';
import type { Attempt } from './attempt';
import type { DeliveryContext } from './context';
import type { Interception } from './interception';

/** The options of any subscription. */
export interface ListenOptions {
  /** A subscriber with a higher priority is called first. Default: 0. */
  priority?: number;
  /** Receives only the messages that have this value as their channel or publisher. */
  channel?: unknown;
  /** A consumer group. Each message reaches one member of the group, round-robin. */
  group?: string;
  /** Ends the subscription after this many messages. */
  limit?: number;
  /** Ends the subscription after one message. */
  once?: boolean;
  /** Ends the subscription on abort. */
  signal?: AbortSignal;
  /** Runs the subscriber inside the publisher's transaction, and not after the commit. */
  chained?: boolean;
}

/** A subscriber's third argument. */
export interface Delivery {
  /** Ends the subscription. */
  dispose(): void;
  /** Aborts when an interceptor such as `Timeout` or a closing bus gives the delivery up, or its lease is lost. */
  readonly signal: AbortSignal;
}

/** A function that takes messages. */
export type Listener<Data = unknown, Result = unknown> = (
  data: Data,
  envelope: Envelope<Data>,
  delivery: Delivery,
) => Result | PromiseLike<Result>;

/** Marks a subscriber as a proxy for the subscribers beyond a bridge. */
export interface Remote {
  /** The id of the node at the bridge's other end. */
  readonly node: string;
  /** How many nodes lie between that node and the real subscriber. */
  readonly hops: number;
  readonly mayRelay: boolean;
  accepts(envelope: BusEnvelope): boolean;
  /** Whether a broker picks the member of each consumer group, including this bus's members. */
  takesGroups?(envelope: BusEnvelope): boolean;
}

/** What a subscriber is made from, apart from its user's options. */
export interface SubscriberInit {
  readonly addresses: readonly Address[];
  readonly listener: Listener;
  /** The subscriber's own interceptors. */
  readonly attachments?: readonly Attachment[];
  readonly durable?: { readonly name: string; readonly store: Store };
  readonly remote?: Remote;
  /** Adds a message to a batch, as `listener` does. The bus's interceptors wrap the whole batch instead. */
  readonly collect?: (envelope: BusEnvelope, attempt?: Attempt) => unknown;
  /** The listener needs one message, though interceptors may turn some away first. */
  readonly needsOne?: boolean;
}

let lastOrder = 0;

/**
 * One subscription, in one of four states.
 *
 * - new: the constructor has checked the options, and nothing else knows of the subscriber.
 * - active: `Router.add` has opened it, and it takes messages.
 * - closed: it takes no more, after `dispose()`, its signal or its limit. Deliveries may still run.
 * - finished: it is closed, and its last delivery has ended.
 */
export class Subscriber implements Handle, Delivery {
  readonly context: DeliveryContext;
  readonly listener: Listener;
  /**
   * A delivery is a plain call: nothing counts or intercepts it, and the listener has one parameter,
   * for which the clock need not be read.
   */
  isSimple: boolean;
  readonly attachments: readonly Attachment[];
  readonly collect: SubscriberInit['collect'];
  readonly priority: number;
  readonly channel: unknown;
  readonly group: string | undefined;
  readonly chained: boolean;
  readonly durable: SubscriberInit['durable'];
  readonly remote: Remote | undefined;
  addresses: readonly Address[];
  isActive = false;
  /** Orders the subscribers of equal priority. */
  order = 0;
  /** When this member was last picked from its consumer group. */
  lastPicked = 0;
  /** The subscriber's interceptor chains, made on first use. */
  interception: Interception | undefined;
  readonly #abortSignal: AbortSignal | undefined;
  #onClosed: (() => void)[] | undefined = [];
  #onFinished: (() => void)[] | undefined = [];
  /** How many more messages the limit allows, or -1 without a limit. */
  #remaining: number;
  #running = 0;
  readonly #needsOne: boolean;

  constructor(context: DeliveryContext, init: SubscriberInit, options: ListenOptions) {
    const { group, limit, once, signal } = options;
    this.context = context;
    this.addresses = init.addresses;
    this.listener = init.listener;
    this.attachments = init.attachments ?? [];
    this.collect = init.collect;
    this.#needsOne = init.needsOne ?? false;
    this.durable = init.durable;
    this.remote = init.remote;
    // Bridges go first, so that what a subscriber publishes cannot overtake its cause on another node.
    this.priority = this.remote ? Infinity : checkPriority(options.priority);
    this.channel = options.channel;
    this.group = group === undefined ? group : checkText('group', group);
    assertArgument((group?.length ?? 0) <= 200, 'group', '200 characters at most', group?.length);
    this.chained = options.chained ?? false;
    this.#remaining = once ? 1 : limit === undefined ? -1 : checkCount('limit', limit);
    this.#abortSignal = checkSignal(signal);
    const isCounted = this.#remaining > 0 || this.#needsOne;
    this.isSimple = !isCounted && init.listener.length === 1 && this.attachments.length === 0;
    for (const attachment of this.attachments) context.interceptors.make(attachment);
  }

  /** Whether another message would probably be thrown away, so that a consumer group should pick another member. */
  get isOccupied(): boolean {
    return this.#needsOne && this.#running > 0;
  }

  get hasReachedLimit(): boolean {
    return this.#remaining === 0;
  }

  get signal(): AbortSignal {
    // All deliveries share this signal, so its listeners belong to no one delivery's async context.
    return withoutContext(() => this.context.scope.signal);
  }

  /** Starts to take messages. With a signal that has aborted already, the subscriber closes at once. */
  open(): void {
    this.isActive = true;
    this.order = ++lastOrder;
    if (this.#abortSignal) this.onClosed(onAbort(this.#abortSignal, this.dispose));
  }

  /** Counts a delivery. The last delivery within the limit closes the subscriber before it runs. */
  beginDelivery(): void {
    this.#running++;
    if (this.#remaining > 0 && --this.#remaining === 0) this.dispose();
  }

  endDelivery(): void {
    if (--this.#running === 0 && !this.isActive) this.#finish();
  }

  /** Runs `action` when the subscriber takes no more messages, or now if that is so already. */
  onClosed(action: () => void): void {
    if (this.#onClosed) this.#onClosed.push(action);
    else action();
  }

  /** Runs `action` when the subscriber has finished, or now if it has. Call it before the first delivery. */
  onFinished(action: () => void): void {
    this.isSimple = false;
    if (this.#onFinished) this.#onFinished.push(action);
    else action();
  }

  readonly dispose = (): void => {
    const actions = this.#onClosed ?? [];
    this.isActive = false;
    this.#onClosed = undefined;
    for (const action of actions) action();
    if (this.#running === 0) this.#finish();
  };

  [DISPOSE](): void {
    this.dispose();
  }

  #finish(): void {
    const actions = this.#onFinished ?? [];
    this.#onFinished = undefined;
    for (const action of actions) action();
  }
}
