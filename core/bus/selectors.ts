import { isPattern } from '../messages/match';
import type { Class, Untyped } from '../messages/types';
import { assertArgument } from '../util/assertions';
import { warnOfUnknownOptions } from '../util/options';

/** Where a message goes among a family of buses, apart from the one that it is published on. */
export type Travel = 'down' | 'up' | 'none';

/** How a topic's messages are delivered. A message class may declare `priority` and `travel` as statics. */
export interface TopicOptions {
  /** The default priority of `enqueue`. A higher one goes first. Default: 0. */
  readonly priority?: number;
  /** Default: `down`, to all child buses. */
  readonly travel?: Travel;
  /** It has one subscriber, whose result `publishAsync` gives. */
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

/** Covers many topics. */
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

/** Declares a topic that has one subscriber. */
export function topic<Data = void, Result = unknown>(
  name: string,
  options: TopicOptions & { single: true },
): SingleTopic<Data, Result>;
/** Declares a topic. Any string is a name. */
export function topic<Data = void, Result = unknown>(
  name: string,
  options?: TopicOptions,
): Topic<Data, Result>;
export function topic(name: string, options: TopicOptions = {}): Topic<Untyped> {
  assertArgument(typeof name === 'string', "A topic's name", 'a string', name);
  warnOfUnknownOptions('topic', options, { priority: 1, travel: 1, single: 1 });
  return { name, ...checkTopicOptions(options), '~topic': true as never };
}

/** Selects topics by their parts between dots: `*` is any one part, and a last `>` is the rest. */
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

/** Checks a priority, and gives its default. */
export function checkPriority(priority = 0): number {
  assertArgument(Number.isFinite(priority), 'priority', 'a finite number', priority);
  return priority;
}
