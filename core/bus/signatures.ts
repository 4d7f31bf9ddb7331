import type { Class } from '../messages/types';
import type { Listener } from './delivery/subscriber';
import type { AnswerOf, DataOf } from './selectors';

/** Keeps a topic from passing for a message when its data is wrong. */
export type MessageInstance = object & { '~topic'?: never; '~pattern'?: never };

/** The data of a topic, which may be left out if there is none, and then the options. */
export type Rest<Data, Options> = [Data] extends [void]
  ? [data?: Data, options?: Options]
  : [data: Data, options?: Options];

/** A function, an object with `handle`, or a class of such objects. */
export type SubscriberOf<S> =
  | Listener<DataOf<S>, AnswerOf<S>>
  | { handle: Listener<DataOf<S>, AnswerOf<S>> }
  | Class<{ handle: Listener<DataOf<S>, AnswerOf<S>> }>;
