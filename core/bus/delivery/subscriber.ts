import { onAbort } from '../../async/abort';
import { withoutContext } from '../../async/async-context';
import type { Attachment } from '../../pipeline/interceptor';
import { assertArgument, checkCount, checkText } from '../../util/assertions';
import { DISPOSE, type Handle } from '../../util/handle';
import type { Address } from '../catalog';
import type { BusEnvelope, Envelope } from '../envelope';
import type { Hub } from '../hub';
import { checkPriority } from '../selectors';
import { Interception } from './interception';

/** The options of any subscription. */
export interface ListenOptions {
  /** A higher one is called first. Default: 0. */
  priority?: number;
  /** Narrows it to the messages that have this value as their channel or publisher. */
  channel?: unknown;
  /** The members of a group take turns, so that each message reaches one of them. */
  group?: string;
  /** Ends it after so many messages. */
  limit?: number;
  /** Ends it after one message. */
  once?: boolean;
  /** Ends it on abort. */
  signal?: AbortSignal;
  /** Runs it inside the publisher's transaction. Otherwise it runs after the commit. */
  chained?: boolean;
}

/** A subscriber's third argument. */
export interface Delivery {
  /** Ends the subscription. */
  dispose(): void;
  /** Aborts when an interceptor such as `Timeout`, or a closing bus, gives the delivery up. */
  readonly signal: AbortSignal;
}

/** A function that takes messages. */
export type Listener<Data = unknown, Result = unknown> = (
  data: Data,
  envelope: Envelope<Data>,
  delivery: Delivery,
) => Result | PromiseLike<Result>;

/** What marks a subscriber that stands for others beyond a bridge. */
export interface Remote {
  /** The id of the node at the bridge's other end. */
  readonly node: string;
  /** How many nodes lie between that one and the real subscriber. */
  readonly hops: number;
  readonly mayRelay: boolean;
  accepts(envelope: BusEnvelope): boolean;
  /** Whether a broker behind it chooses among the members of groups, those of this bus too. */
  takesGroups?(envelope: BusEnvelope): boolean;
}

/** What a subscriber is made from, apart from its user's options. */
export interface Makings {
  readonly addresses: readonly Address[];
  readonly listener: Listener;
  readonly attachments?: readonly Attachment[];
  readonly durable?: string;
  readonly remote?: Remote;
  /** It only gathers messages. The bus's own interceptors go around the batch. */
  readonly isBatched?: boolean;
}

let subscribed = 0;

/** One subscription. */
export class Subscriber implements Handle, Delivery {
  readonly order = ++subscribed;
  readonly hub: Hub;
  readonly addresses: readonly Address[];
  readonly priority: number;
  readonly channel: unknown;
  readonly group: string | undefined;
  readonly chained: boolean;
  readonly durable: string | undefined;
  readonly remote: Remote | undefined;
  isActive = true;
  /** When it last had its group's turn. */
  turn = 0;
  readonly #listener: Listener;
  readonly #takesOnlyData: boolean;
  readonly #attachments: readonly Attachment[];
  readonly #cleanups: (() => void)[] = [];
  #left: number;
  readonly #isBatched: boolean;
  #interception: Interception | undefined;

  constructor(hub: Hub, makings: Makings, options: ListenOptions) {
    const { group, limit, once, signal } = options;
    this.hub = hub;
    this.addresses = makings.addresses;
    this.remote = makings.remote;
    // Bridges go first, so that what a subscriber publishes cannot overtake its cause there.
    this.priority = this.remote ? Infinity : checkPriority(options.priority);
    this.channel = options.channel;
    this.group = group === undefined ? group : checkText('group', group);
    assertArgument((group?.length ?? 0) <= 200, 'group', '200 characters at most', group?.length);
    this.chained = options.chained ?? false;
    this.durable = makings.durable;
    this.#listener = makings.listener;
    this.#takesOnlyData = makings.listener.length === 1;
    this.#isBatched = makings.isBatched ?? false;
    this.#attachments = makings.attachments ?? [];
    this.#left = once ? 1 : limit === undefined ? -1 : checkCount('limit', limit);
    for (const attachment of this.#attachments) hub.interceptors.make(attachment);
    hub.roster.add(this);
    if (signal) this.finally(onAbort(signal, () => this.dispose()));
  }

  get signal(): AbortSignal {
    // All deliveries share this signal, so its listeners belong to none of them.
    return withoutContext(() => this.hub.scope.signal);
  }

  /** Gives what the listener gives, and throws what it throws. */
  deliver(envelope: BusEnvelope): unknown {
    if (this.#left > 0 && --this.#left === 0) this.dispose();
    const listener = this.#listener;
    const isBare = this.#attachments.length === 0 && !this.hub.intercepts(envelope.kind);
    if (isBare && this.#takesOnlyData) return listener(envelope.data, envelope, this);
    envelope.stamp();
    if (isBare || this.remote) return listener(envelope.data, envelope, this);
    return (this.#interception ??= this.#newInterception()).run(envelope);
  }

  /** Runs `cleanup` when it ends, or now if it has. */
  finally(cleanup: () => void): void {
    if (this.isActive) this.#cleanups.push(cleanup);
    else cleanup();
  }

  readonly dispose = (): void => {
    if (!this.isActive) return;
    this.isActive = false;
    this.hub.roster.remove(this);
    for (const cleanup of this.#cleanups.splice(0)) cleanup();
  };

  [DISPOSE](): void {
    this.dispose();
  }

  #newInterception(): Interception {
    const { catalog, interceptors } = this.hub;
    const [listener, dispose] = [this.#listener, this.dispose];
    const used = () => (this.#isBatched ? [] : interceptors.used.values());
    return new Interception(
      this.hub,
      (kind) => [...used(), ...catalog.attachmentsOf(kind), ...this.#attachments],
      (request, envelope) =>
        listener(request.data, envelope, {
          dispose,
          get signal() {
            return request.signal;
          },
        }),
    );
  }
}
