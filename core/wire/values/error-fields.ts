import { MessagingError, type ErrorCode } from '../../model/errors';
import { assignFields, type Class } from '../../model/message';

type Fields = Record<string, unknown>;

const BUILT_IN = /^(?:Type|Range|Syntax|Reference|Eval|URI)Error$/;
const UNLISTED_KEYS = ['name', 'message', 'stack', 'cause', 'errors'];

/** The fields of an error that cross a boundary, apart from its cause. */
export function fieldsOf(error: Error, isListed: boolean, exposeStacks: boolean): Fields {
  const { name, message, stack, code, errors } = error as Error & Fields;
  const fields: Fields = isListed ? { ...error } : {};
  delete fields.cause;
  delete fields.stack;
  Object.assign(fields, { name: String(name), message: String(message) });
  if (typeof code === 'string' || typeof code === 'number') fields.code = code;
  if (exposeStacks && stack) fields.stack = stack;
  if (name === 'AggregateError' && Array.isArray(errors)) fields.errors = errors;
  if (error instanceof MessagingError) {
    fields.mayHaveRun = error.mayHaveRun;
    if (error.issues) fields.issues = error.issues;
    if (error.retryAfter !== undefined) fields.retryAfter = error.retryAfter;
  }
  return fields;
}

/** Makes the error that `fields` describe. No constructor of a user's class runs. */
export function errorFrom(fields: Fields, isOurs: boolean, listed: Class | undefined): Error {
  const { name, message, code } = fields;
  if (typeof name !== 'string' || typeof message !== 'string') throw new TypeError('not an error');
  const error = isOurs ? new MessagingError(code as ErrorCode, message) : builtIn(name, message);
  if (listed) Object.setPrototypeOf(error, listed.prototype as object);
  // Only the far end's explicit word proves that its handler did not run.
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
