import { MessagingError, type ErrorCode } from '../errors/messaging-error';
import type { ClassNames } from '../messages/class-registry';
import { assignFields } from '../messages/message';
import { lineage } from '../messages/metadata';
import type { Class } from '../messages/types';

type Fields = Record<string, unknown>;

const BUILT_IN = /^(?:Type|Range|Syntax|Reference|Eval|URI|Aggregate)Error$/;
const UNLISTED_KEYS = ['name', 'message', 'stack', 'cause', 'errors'];

/** The members of an error's tag that name its classes. The far end takes the nearest that it knows. */
export interface ErrorClasses {
  /** The nearest listed class. */
  readonly class?: string;
  /** The listed classes that the nearest class extends. */
  readonly bases?: string[];
  /** The built-in type, where the error's name differs from it. */
  readonly type?: string;
}

/** Names the classes of an error. */
export function classesOf(error: Error, classes: ClassNames): ErrorClasses {
  const [nearest, ...bases] = lineage(error)
    .reverse()
    .flatMap((one) => classes.nameOf(one) ?? []);
  const type = builtInTypeOf(error);
  return {
    class: nearest,
    bases: bases[0] === undefined ? undefined : bases,
    type: type === error.name ? undefined : type,
  };
}

function builtInTypeOf(error: Error): string | undefined {
  const types = lineage(error).map(
    (one) => Object.getOwnPropertyDescriptor(one, 'constructor')?.value as Class | undefined,
  );
  return types.find((type) => BUILT_IN.test(type?.name ?? ''))?.name;
}

/** The fields of an error that cross a boundary, apart from its cause. */
export function fieldsOf(error: Error, isListed: boolean, exposeStacks: boolean): Fields {
  const { name, message, stack, code, errors } = error as Error & Fields;
  const fields: Fields = isListed ? { ...error } : {};
  delete fields.cause;
  delete fields.stack;
  Object.assign(fields, { name: String(name), message: String(message) });
  if (typeof code === 'string' || typeof code === 'number') fields.code = code;
  if (exposeStacks && stack) fields.stack = stack;
  const isAggregate = [name, builtInTypeOf(error)].includes('AggregateError');
  // On an error that was decoded, `errors` is not enumerable.
  if (isAggregate ? Array.isArray(errors) : isListed && Object.hasOwn(error, 'errors'))
    fields.errors = errors;
  if (error instanceof MessagingError) {
    fields.mayHaveRun = error.mayHaveRun;
    if (error.issues) fields.issues = error.issues;
    if (error.retryAfter !== undefined) fields.retryAfter = error.retryAfter;
  }
  return fields;
}

/** Makes the error that `fields` describe. No constructor of a user's class runs. */
export function errorFrom(
  fields: Fields,
  isOurs: boolean,
  listed: Class | undefined,
  type: string | undefined,
): Error {
  const { name, message, code } = fields;
  if (typeof name !== 'string' || typeof message !== 'string') throw new TypeError('not an error');
  if (isOurs && typeof code !== 'string') throw new TypeError('a MessagingError with no code');
  const error = isOurs
    ? new MessagingError(code as ErrorCode, message)
    : builtIn(type ?? name, message);
  if (listed) Object.setPrototypeOf(error, listed.prototype as object);
  // Only an explicit `mayHaveRun: false` from the far end proves that the handler did not run.
  assignFields(error, isOurs ? { ...fields, mayHaveRun: fields.mayHaveRun !== false } : fields);
  for (const key of UNLISTED_KEYS) {
    if (key in fields) Object.defineProperty(error, key, { enumerable: false });
  }
  return error;
}

function builtIn(name: string, message: string): Error {
  if (name === 'AggregateError') return new AggregateError([], message);
  return new globalThis[BUILT_IN.test(name) ? (name as 'TypeError') : 'Error'](message);
}
