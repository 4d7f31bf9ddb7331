import type { Call, Defined, StreamCall } from '../../messages/message';
import { metadataDecorator } from '../../messages/metadata';
import type { Class, Untyped } from '../../messages/types';
import type { Request } from '../../pipeline/types';
import { assertArgument } from '../../util/assertions';

/** What the handler of a message has to return. A schema's input may differ from what the caller gets. */
export type Outcome<M> =
  M extends StreamCall<infer Item>
    ? Awaitable<AsyncIterable<M extends Defined<infer Yielded> ? Yielded : Item>>
    : M extends Call<infer Result>
      ? Awaitable<M extends Defined<infer Returned> ? Returned : Result>
      : unknown;

type Awaitable<Value> = Value | PromiseLike<Value>;

/** A function that handles a message. */
export type HandlerFunction<M, Identity> = (
  message: M,
  request: Request<M, Identity>,
) => Outcome<M>;

/** An object that handles a message. Under `Return` or `Throw` it may leave `handle` out. */
export interface Handler<M = Untyped, Identity = unknown> {
  handle?(message: M, request: Request<M, Identity>): Outcome<M>;
}

/** An object whose `handle`, if it has one, suits the message. */
export type HandlerOf<M, Identity> = object & { handle?: HandlerFunction<M, Identity> };

/** Goes on a class or a method, and checks it against the message's types. Any identity passes. */
export interface HandlerDecorator<M> {
  (target: Class<HandlerOf<M, never>>, context?: ClassDecoratorContext): void;
  (method: HandlerFunction<M, never>, context: ClassMethodDecoratorContext): void;
  <F extends HandlerFunction<M, never>>(
    prototype: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<F>,
  ): void;
}

/**
 * Says which message a handler class, or one method of a service, handles.
 *
 * @example
 * @HandlerFor(Greet)
 * class GreetHandler {
 *   handle({ name }: Greet) {
 *     return `Hello, ${name}`;
 *   }
 * }
 * receiver.configure(Configurator.receiver().handler(GreetHandler));
 */
export function HandlerFor<M extends object>(messageClass: Class<M>): HandlerDecorator<M> {
  const expected = 'a message class (a circular import can leave it undefined)';
  assertArgument(
    typeof messageClass === 'function',
    'The argument of @HandlerFor',
    expected,
    messageClass,
  );
  return metadataDecorator('@HandlerFor', (metadata) => metadata.handles.unshift(messageClass));
}
