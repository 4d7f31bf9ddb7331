import type { Address } from '../../messages/match';
import { TopicIndex } from '../../messages/topic-index';
import { getOrCreate } from '../../util/collections';
import { byPriority } from '../../util/heap';
import type { Subscriber } from '../delivery/subscriber';
import type { BusEnvelope } from '../envelope';

// The number of topics is unbounded, so the cache of their audiences has limits.
const MAX_REMEMBERED = 20_000;
const LONGEST_REMEMBERED = 256;

/** The subscribers of one message, in order. A snapshot: it never changes. */
export interface Audience {
  readonly subscribers: readonly Subscriber[];
  /** Whether every subscriber gets the message: none is in a consumer group, or beyond a bridge. */
  readonly isPlain: boolean;
}

/** Puts subscribers in their order of delivery. */
export function audienceOf(members: Iterable<Subscriber>): Audience {
  const subscribers = [...members].sort((first, second) => (byPriority(first, second) ? -1 : 1));
  return {
    subscribers,
    isPlain: subscribers.every((one) => one.group === undefined && !one.remote),
  };
}

const NOBODY: Audience = { subscribers: [], isPlain: true };

/** The subscribers of one bus, by address and by channel. */
export class SubscriptionIndex {
  readonly all = new Set<Subscriber>();
  readonly #withoutChannel = new TopicIndex<Subscriber>();
  readonly #byChannel = new Map<unknown, TopicIndex<Subscriber>>();
  readonly #onChannel = new Map<unknown, Set<Subscriber>>();
  /** Every subscriber but the proxies of bridges, whatever its channel. */
  readonly #local = new TopicIndex<Subscriber>();
  readonly #remembered = new Map<string | symbol, Audience>();
  #lastTopic: string | symbol | undefined;
  #lastAudience = NOBODY;

  add(subscriber: Subscriber): void {
    const { channel, addresses, remote } = subscriber;
    const index =
      channel === undefined
        ? this.#withoutChannel
        : getOrCreate(this.#byChannel, channel, () => new TopicIndex());
    for (const address of addresses) {
      index.add(address, subscriber);
      if (!remote) this.#local.add(address, subscriber);
    }
    this.all.add(subscriber);
    if (channel !== undefined)
      getOrCreate(this.#onChannel, channel, () => new Set()).add(subscriber);
    this.#forget(addresses);
  }

  removeAddresses(subscriber: Subscriber, addresses: readonly Address[]): void {
    const { channel } = subscriber;
    const index = channel === undefined ? this.#withoutChannel : this.#byChannel.get(channel);
    for (const address of addresses) {
      index?.remove(address, subscriber);
      this.#local.remove(address, subscriber);
    }
    this.#forget(addresses);
  }

  remove(subscriber: Subscriber): void {
    const { channel, addresses } = subscriber;
    this.removeAddresses(subscriber, addresses);
    this.#onChannel.get(channel)?.delete(subscriber);
    if (this.#onChannel.get(channel)?.size === 0)
      for (const map of [this.#onChannel, this.#byChannel]) map.delete(channel);
    this.all.delete(subscriber);
  }

  /** This bus's own subscribers to exactly this name or pattern, on any channel. */
  at(address: Address): ReadonlySet<Subscriber> {
    return this.#local.at(address);
  }

  on(channel: unknown): ReadonlySet<Subscriber> {
    return this.#onChannel.get(channel) ?? new Set();
  }

  audience(envelope: BusEnvelope): Audience {
    const { topic } = envelope;
    if (topic !== this.#lastTopic) {
      this.#lastAudience = this.#remembered.get(topic) ?? this.#remember(topic);
      this.#lastTopic = topic;
    }
    return this.#byChannel.size === 0
      ? this.#lastAudience
      : this.#withChannels(this.#lastAudience, envelope);
  }

  #withChannels(open: Audience, { topic, channel, publisher }: BusEnvelope): Audience {
    const narrowed = [channel, publisher].flatMap((key) => [
      ...(this.#byChannel.get(key)?.covering(topic) ?? []),
    ]);
    return narrowed.length > 0 ? audienceOf(new Set([...open.subscribers, ...narrowed])) : open;
  }

  #remember(topic: string | symbol): Audience {
    const audience = audienceOf(this.#withoutChannel.covering(topic));
    if (this.#remembered.size >= MAX_REMEMBERED) this.#remembered.clear();
    if (topic.toString().length <= LONGEST_REMEMBERED) this.#remembered.set(topic, audience);
    return audience;
  }

  #forget(addresses: readonly Address[]): void {
    this.#lastTopic = undefined;
    this.#lastAudience = NOBODY;
    for (const { name } of addresses) {
      if (name === undefined) this.#remembered.clear();
      else this.#remembered.delete(name);
    }
  }
}
