import { isPattern } from '../messages/match';
import type { Class, Untyped } from '../messages/types';
import { assertArgument } from '../util/assertions';
import { warnOfUnknownOptions } from '../util/options';

/** Which related buses a message also reaches: the descendants, the ancestors, or none. */
export type Travel = 'down' | 'up' | 'none';

/** How a topic's messages are delivered. A message class may declare `priority` and `travel` as statics. */
export interface TopicOptions {
  /** The default priority of `enqueue`. A higher priority goes first. Default: 0. */
  readonly priority?: number;
  /** Default: `down`, to all child buses. */
  readonly travel?: Travel;
  /** The topic has one subscriber, whose result `publishAsync` returns. */
  readonly single?: boolean;
}

/** A name with the types of its data and of its subscribers' results. */
export interface Topic<Data = void, Result = unknown> extends TopicOptions {
  readonly name: string;
  readonly '~topic': (data: Data) => [Data, Result];
}

/** A topic that has one subscriber. */
export interface SingleTopic<Data = void, Result = unknown> extends Topic<Data, Result> {
  readonly single: true;
}

/** A selector that matches many topics. See {@link pattern}. */
export interface Pattern {
  readonly '~pattern': string;
}

type OneSelector = Class | Topic<Untyped> | string | symbol | Pattern;

/** What to subscribe to. A string is always literal, and a symbol stays in this process. */
export type Selector = OneSelector | readonly OneSelector[];

/** The data that a selector's messages have. */
export type DataOf<S> = S extends readonly (infer One)[]
  ? DataOf<One>
  : S extends Class<infer Instance>
    ? Instance
    : S extends Topic<infer Data>
      ? Data
      : Untyped;

/** What a selector's subscriber has to return. */
export type AnswerOf<S> = S extends Topic<Untyped, infer Result> ? Result : unknown;

/**
 * Declares a topic that has one subscriber.
 *
 * @example
 * const price = topic<string, number>('price', { single: true });
 * bus.subscribe(price, (sku) => sku.length);
 * const cents = await bus.publishAsync(price, 'A-1'); // typed as number
 */
export function topic<Data = void, Result = unknown>(
  name: string,
  options: TopicOptions & { single: true },
): SingleTopic<Data, Result>;
/**
 * Declares a topic. Any string is a name.
 *
 * @example
 * const userJoined = topic<{ name: string }>('user.joined');
 * bus.subscribe(userJoined, ({ name }) => console.log(name));
 * bus.publish(userJoined, { name: 'Ada' });
 */
export function topic<Data = void, Result = unknown>(
  name: string,
  options?: TopicOptions,
): Topic<Data, Result>;
export function topic(name: string, options: TopicOptions = {}): Topic<Untyped> {
  assertArgument(typeof name === 'string', "A topic's name", 'a string', name);
  warnOfUnknownOptions('topic', options, { priority: 1, travel: 1, single: 1 });
  return { name, ...checkTopicOptions(options), '~topic': true as never };
}

/**
 * Selects topics by their parts between dots: `*` is any one part, and a last `>` is the rest.
 *
 * @example
 * bus.subscribe(pattern('orders.*'), (data, envelope) => console.log(envelope.topic, data));
 */
export function pattern(text: string): Pattern {
  assertArgument(
    isPattern(text),
    'A pattern',
    'like "orders.*" or "orders.>", with 64 parts at most',
    text,
  );
  return { '~pattern': text };
}

/** Checks the options of a topic, or the statics of a class. */
export function checkTopicOptions({ priority, travel, single }: TopicOptions): TopicOptions {
  checkPriority(priority);
  assertArgument(
    [undefined, 'down', 'up', 'none'].includes(travel),
    'travel',
    '"down", "up" or "none"',
    travel,
  );
  return { priority, travel, single };
}

/** Checks a priority, which defaults to 0. */
export function checkPriority(priority = 0): number {
  assertArgument(Number.isFinite(priority), 'priority', 'a finite number', priority);
  return priority;
}
