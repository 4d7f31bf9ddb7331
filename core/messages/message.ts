import { assertArgument, checkText } from '../util/assertions';
import { warnOfUnknownOptions } from '../util/options';
import { metadataDecorator, ownMetadata } from './metadata';
import type { Class, MessageOptions, Untyped } from './types';

/**
 * Extend this to give a message its result type. It adds nothing at run time.
 *
 * @example
 * class Greet extends Call<string> {
 *   constructor(readonly name: string) {
 *     super();
 *   }
 * }
 * const text = await sender.submit(new Greet('World')); // typed as string
 */
export abstract class Call<Result = void> {
  declare readonly '~result': Result;
}

/**
 * Extend this to give a streaming message its item type. It adds nothing at run time.
 *
 * @example
 * class Count extends StreamCall<number> {}
 * const handlers = Configurator.receiver()
 *   .message(Count)
 *   .handle(async function* () {
 *     yield* [1, 2, 3];
 *   });
 * receiver.configure(handlers);
 * for await (const item of sender.stream(new Count())) console.log(item);
 */
export abstract class StreamCall<Item> {
  declare readonly '~item': Item;
}

/** What `submit` returns for a message. */
export type ResultOf<M> = M extends Call<infer Result> ? Result : Untyped;

/** What `stream` yields for a message. */
export type ItemOf<M> = M extends StreamCall<infer Item> ? Item : Untyped;

/** Turns a stream that is given to `submit` into a compile error. */
export type Submittable<M> = M extends StreamCall<unknown> ? 'use sender.stream()' : unknown;

/** Turns a call that is given to `stream` into a compile error. */
export type Streamable<M> = M extends Call<unknown> ? 'use sender.submit()' : unknown;

/**
 * Names a message. A name given here survives minifying, and is not inherited.
 *
 * @example
 * @Message({ namespace: 'orders', type: 'cancel' }) // named "orders.cancel"
 * class CancelOrder extends Call {}
 */
export function Message(options: MessageOptions = {}): (target: Class, context?: unknown) => void {
  checkMessageOptions(options);
  return metadataDecorator(
    '@Message',
    (metadata) => (metadata.message = { ...metadata.message, ...options }),
  );
}

/** Checks the parts of a name where they are written. */
export function checkMessageOptions(options: MessageOptions): void {
  assertArgument(typeof options === 'object', 'A name', '{ type?, namespace? }', options);
  warnOfUnknownOptions("a message's name", options, { type: 1, namespace: 1 });
  if (options.type !== undefined) checkText('type', options.type);
  const { namespace = '' } = options;
  assertArgument(typeof namespace === 'string', 'namespace', 'a string', namespace);
}

/** A message's full name, and whether a minifier has probably made it up. */
export interface MessageName {
  readonly name: string;
  readonly looksMinified: boolean;
}

/** Each part comes from `options`, else from `@Message`, else from the defaults. */
export function nameOf(
  messageClass: Class,
  options?: MessageOptions,
  defaultNamespace?: string,
): MessageName {
  const declared = ownMetadata(messageClass)?.message;
  const given = options?.type ?? declared?.type;
  const type = checkText('The name of a message class (see @Message)', given ?? messageClass.name);
  const namespace = options?.namespace ?? declared?.namespace ?? defaultNamespace;
  const name = namespace ? `${namespace}.${type}` : type;
  assertArgument(!name.startsWith('rpc.'), 'A message name', 'outside the reserved "rpc."', name);
  return { name, looksMinified: given === undefined && type.length <= 2 };
}

/** The class of an instance. A field that is named `constructor` cannot mislead it. */
export function classOf(instance: object): Class {
  return (Object.getPrototypeOf(instance) as { constructor: Class } | null)?.constructor ?? Object;
}

/** Makes an instance from its fields, without running a constructor or a setter. */
export function revive(type: Class, fields: object): object {
  return assignFields(Object.create(type.prototype as object) as object, fields);
}

/** Copies fields as own data properties, so that none of them can change a prototype. */
export function assignFields<T extends object>(target: T, fields: object): T {
  for (const key of Object.keys(fields)) {
    const value = (fields as Record<string, unknown>)[key];
    if (!(key in target)) (target as Record<string, unknown>)[key] = value;
    else Object.defineProperty(target, key, { ...FIELD, value });
  }
  return target;
}

const FIELD = { writable: true, enumerable: true, configurable: true };
