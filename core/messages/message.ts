import { assertArgument, checkText, isRecord } from '../util/assertions';
import { warnOfUnknownOptions } from '../util/options';
import { classMetadata, metadataDecorator, ownMetadata } from './metadata';
import type { Class, ErrorList, ErrorsIn, MessageOptions, Untyped } from './types';

/**
 * Extend this to give a message its result type, and the type of the errors that it declares with
 * `@Message({ errors })`. It adds nothing at run time.
 *
 * @example
 * class Greet extends Call<string> {
 *   constructor(readonly name: string) {
 *     super();
 *   }
 * }
 * const text = await sender.submit(new Greet('World')); // typed as string
 */
export abstract class Call<Result = void, Errors extends Error = never> {
  declare readonly '~result': Result;
  declare readonly '~errors'?: (error: Errors) => void;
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
export abstract class StreamCall<Item, Errors extends Error = never> {
  declare readonly '~item': Item;
  declare readonly '~errors'?: (error: Errors) => void;
}

/** Marks a message of `defineCall` or `defineStream` with what its handler returns or yields. */
export type Defined<Returned = unknown> = { readonly '~returned': Returned };

/** What a mock answers with in place of a defined message's handler, if its values are `Value`. */
export type MockOf<M, Value> =
  M extends StreamCall<unknown>
    ? Iterable<Value> | AsyncIterable<Value>
    : Value | PromiseLike<Value>;

/** What `submit` returns for a message. */
export type ResultOf<M> = M extends Call<infer Result> ? Result : Untyped;

/** The errors that a message declares. */
export type ErrorsOf<M> = M extends { '~errors'?: (error: infer Errors) => void }
  ? Extract<Errors, Error>
  : never;

/** Turns a class whose type declares other errors than its list into a compile error. */
type Declaring<Declared, Listed> = [Declared, Listed] extends [Listed, Declared]
  ? unknown
  : 'the errors of @Message and of Call<Result, Errors> must be the same';

/** What `stream` yields for a message. */
export type ItemOf<M> = M extends StreamCall<infer Item> ? Item : Untyped;

/** Turns a stream that is given to `submit` into a compile error. */
export type Submittable<M> =
  M extends StreamCall<unknown> ? { 'use sender.stream()': never } : unknown;

/** Turns a call that is given to `stream` into a compile error. */
export type Streamable<M> = M extends Call<unknown> ? { 'use sender.submit()': never } : unknown;

/**
 * Names a message, and declares the errors that its handler throws. Those keep their class on the
 * way to the caller, and `maskErrors` lets them through.
 *
 * @example
 * @Message({ type: 'users.get', errors: { NotFound } })
 * class GetUser extends Call<User, NotFound> {}
 */
export function Message<List extends ErrorList>(
  options: MessageOptions & { errors: List },
): <M extends object>(
  target: Class<M> & Declaring<ErrorsOf<M>, ErrorsIn<List>>,
  context?: unknown,
) => void;
/**
 * Names a message. A name given here survives minifying, and is not inherited.
 *
 * @example
 * @Message({ namespace: 'orders', type: 'cancel' }) // named "orders.cancel"
 * class CancelOrder extends Call {}
 */
export function Message(options?: MessageOptions): (target: Class, context?: unknown) => void;
export function Message(options: MessageOptions & { errors?: ErrorList } = {}) {
  checkMessageOptions(options, { errors: 1 });
  const { errors, ...name } = { ...options };
  if (errors !== undefined) checkErrors(errors);
  return metadataDecorator('@Message', (metadata) => {
    metadata.message = { ...metadata.message, ...name };
    if (errors) metadata.errors = { ...metadata.errors, ...errors };
  });
}

function checkErrors(errors: ErrorList): void {
  assertArgument(isRecord(errors), 'errors', 'an object like { NotFound }', errors);
  for (const [name, type] of Object.entries(errors))
    assertArgument(typeof type === 'function', `The error "${name}"`, 'a class', type);
}

/** The errors that a message class and its bases declare. */
export function declaredErrors(messageClass: Class): ErrorList {
  return Object.assign({}, ...classMetadata(messageClass).map(({ errors }) => errors)) as ErrorList;
}

/** Checks the parts of a name where they are written. */
export function checkMessageOptions(options: MessageOptions, others?: object): void {
  assertArgument(typeof options === 'object', 'A name', '{ type?, namespace? }', options);
  warnOfUnknownOptions("a message's name", options, { type: 1, namespace: 1, ...others });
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
  const base = ownMetadata(Object.getPrototypeOf(messageClass) as object);
  const declared = {
    ...(base?.isDefinition && base.message),
    ...ownMetadata(messageClass)?.message,
  };
  const given = options?.type ?? declared.type;
  const type = checkText('The name of a message class (see @Message)', given ?? messageClass.name);
  const namespace = options?.namespace ?? declared.namespace ?? defaultNamespace;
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
