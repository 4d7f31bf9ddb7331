import type { Class, Untyped } from '../messages/types';
import { checkHeaders } from '../pipeline/request';
import type { Headers } from '../pipeline/types';
import { uniqueId } from '../util/ids';
import type { TopicOptions } from './selectors';

/** What comes with a message on a bus. */
export interface Envelope<Data = Untyped> {
  /** The same for every subscriber, on every node and on every attempt. */
  readonly id: string;
  readonly topic: string | symbol;
  readonly data: Data;
  readonly headers: Headers;
  /** When the message was published, on the scale of `Date.now()`. */
  readonly time: number;
  /** The `publisher` option. For a message from a bridge, the `RemoteNode` that it came from. */
  readonly publisher: unknown;
  readonly channel: unknown;
}

/** What any way of publishing takes. */
export interface EnvelopeOptions {
  /** A header whose name starts with `local-` crosses no bridge. */
  headers?: Headers;
  /** Any value. The publisher also counts as a channel. */
  publisher?: unknown;
  /** Any value. The message also reaches the subscriptions that are narrowed to it. */
  channel?: unknown;
}

/** What is known of a topic, or of a message class, beyond its name. */
export interface Kind extends TopicOptions {
  readonly name: string;
  readonly messageClass?: Class;
}

/** How a message came over a bridge. */
export interface Passage {
  /** The same on every copy of the message, whichever way the copy came. */
  readonly stamp: string;
  /** The ids of the nodes that the message has been through. */
  readonly path: readonly string[];
  /** Whether the bridge that brought the message allows relaying to other bridges. */
  readonly mayRelay: boolean;
  /** False for a duplicate that came by another route, which only `groups` get. */
  readonly isFirst: boolean;
  /** The consumer groups for which this node was picked. */
  readonly groups: readonly string[];
}

/** The one implementation of {@link Envelope}. Its costly members are made on first use. */
export class BusEnvelope implements Envelope<unknown> {
  // V8 builds an object faster when its constructor assigns each field once, hence `declare`.
  declare readonly topic: string | symbol;
  declare readonly data: unknown;
  declare readonly kind: Kind | undefined;
  declare publisher: unknown;
  declare channel: unknown;
  declare madeId: string | undefined;
  declare madeHeaders: Headers | undefined;
  declare madeTime: number | undefined;
  declare passage: Passage | undefined;
  /** The durable names that a store holds this message for. Undefined if it was not stored. */
  declare storedFor: readonly string[] | undefined;
  /** The id of that store, from `storeIdOf`. A node of 1.0.0 does not send the id. */
  declare storeId: string | undefined;

  constructor(
    topic: string | symbol,
    data: unknown,
    kind: Kind | undefined,
    options?: EnvelopeOptions,
  ) {
    this.topic = topic;
    this.data = data;
    this.kind = kind;
    this.publisher = this.channel = this.madeHeaders = undefined;
    this.madeId = this.madeTime = this.passage = this.storedFor = undefined;
    if (options !== undefined) this.take(options);
  }

  private take(options: EnvelopeOptions | null): void {
    const { publisher, channel, headers } = options ?? {};
    this.publisher = publisher;
    this.channel = channel;
    this.madeHeaders = headers && { ...checkHeaders(headers) };
  }

  get time(): number {
    return this.stamp();
  }

  /**
   * Fixes the message's time. Reading the clock costs as much as the rest of a publish, so the read
   * is put off until someone may see the time.
   */
  stamp(): number {
    return (this.madeTime ??= Date.now());
  }

  get id(): string {
    return (this.madeId ??= uniqueId());
  }

  get headers(): Headers {
    return (this.madeHeaders ??= {});
  }
}

/** A message with the data and headers that one subscriber's interceptors left. Other subscribers keep the original. */
export function amended(
  envelope: BusEnvelope,
  data: unknown,
  headers: Headers | undefined,
): BusEnvelope {
  if (data === envelope.data && areEqual(headers, envelope.madeHeaders)) return envelope;
  const { topic, kind, id, time } = envelope;
  const changes = { data, madeHeaders: headers, madeId: id, madeTime: time };
  return Object.assign(new BusEnvelope(topic, data, kind), envelope, changes);
}

function areEqual(first: Headers = {}, second: Headers = {}): boolean {
  const names = Object.keys(first);
  return (
    names.length === Object.keys(second).length &&
    names.every((name) => first[name] === second[name])
  );
}
