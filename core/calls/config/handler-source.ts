import { classOf } from '../../messages/message';
import { classMetadata, methodMetadata } from '../../messages/metadata';
import type { Class } from '../../messages/types';
import type { Request } from '../../pipeline/types';
import { assertArgument, isRecord } from '../../util/assertions';

/** Where a handler comes from. With a class alone, the container or `new` builds it. */
export interface HandlerSource {
  readonly type?: Class;
  readonly instance?: object;
  readonly factory?: (request: Request) => unknown;
}

/** Reads the arguments of `.handleWith()`. */
export function readSource(first: unknown, second?: unknown): HandlerSource {
  if (second !== undefined) {
    assertArgument(typeof first === 'function', 'What leads a factory', 'a class', first);
    return { type: first as Class, ...readSource(second) };
  }
  if (isClass(first)) return { type: first };
  if (typeof first === 'function') return { factory: first as HandlerSource['factory'] };
  assertArgument(isRecord(first), 'A handler', 'an instance, a class or a factory', first);
  return { instance: first };
}

/** Reads the arguments of `.handler()`, which start with a handler or a message class. */
export function readHandler([lead, second, third]: unknown[]): {
  messageClasses: Class[];
  source: HandlerSource;
} {
  assertArgument(Object(lead) === lead, 'A handler', 'a class or an instance', lead);
  const type = typeof lead === 'function' ? (lead as Class) : classOf(lead as object);
  const messageClasses = messagesHandledBy(type);
  if (messageClasses.length > 0) return { messageClasses, source: readSource(lead, second) };
  if (second === undefined || 'handle' in (type.prototype ?? {})) {
    throw new TypeError(
      `${type.name} does not say which message it handles. Mark it with @HandlerFor(Message), ` +
        'or write .message(Message).handleWith(...).',
    );
  }
  return { messageClasses: [type], source: readSource(second, third) };
}

function messagesHandledBy(type: Class): Class[] {
  if (!type.prototype) return [];
  const ofClass = classMetadata(type).filter((metadata) => metadata.handles.length > 0);
  const ofMethods = [...methodMetadata(type).values()].flat();
  return [...new Set([...ofClass.slice(-1), ...ofMethods].flatMap((metadata) => metadata.handles))];
}

/** Distinguishes a class from a factory, even if the class was compiled to a function. */
export function isClass(value: unknown): value is Class {
  if (typeof value !== 'function' || !isRecord(value.prototype)) return false;
  return (
    /^class\b/.test(Function.prototype.toString.call(value)) ||
    'handle' in value.prototype ||
    classMetadata(value as Class).length + methodMetadata(value as Class).size > 0
  );
}
