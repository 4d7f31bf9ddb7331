// The three kinds of stream that may be a value: web streams, Node's streams, and other async iterables.
import { nodeBuiltin } from '../util/node-builtin';

/** What callpost uses of a Node stream. */
export interface NodeStream extends AsyncIterable<unknown> {
  readonly readableFlowing: boolean | null;
  readonly readableEnded: boolean;
  readonly readableDidRead: boolean;
  on(event: string, listener: () => void): unknown;
  listeners(event: string): unknown[];
  destroy(): unknown;
}

// Getters can make up objects without end.
const MOST_SEARCHED = 100_000;

const hasMethod = (value: object, name: PropertyKey) =>
  typeof (value as Record<PropertyKey, unknown>)[name] === 'function';

/** Whether an object is a web stream. Safari's are not async iterables. */
export function isWebStream(value: object): value is ReadableStream<unknown> {
  return hasMethod(value, 'getReader') && hasMethod(value, 'pipeTo');
}

/** Whether an object is a readable stream of Node. */
export function isNodeStream(value: object): value is NodeStream {
  return hasMethod(value, 'pipe') && hasMethod(value, 'destroy') && Symbol.asyncIterator in value;
}

/** Whether an object is a stream of any kind. */
export function isStream(value: object): boolean {
  return hasMethod(value, Symbol.asyncIterator) || isWebStream(value);
}

/** Whether reading a stream uses it up. Other iterables start anew for each reader. */
export function isSingleUse(stream: object): boolean {
  return isWebStream(stream) || isNodeStream(stream) || hasMethod(stream, 'next');
}

/** Starts to read a stream. Unlike the stream's own iterator, this one can be ended while it waits. */
export function iteratorOf(stream: object, reasonToEnd: () => unknown): AsyncIterator<unknown> {
  const done = () => ({ done: true, value: undefined }) as const;
  if (isWebStream(stream)) {
    const reader = stream.getReader();
    return {
      next: () => reader.read() as Promise<IteratorResult<unknown>>,
      return: () => reader.cancel(reasonToEnd()).then(done),
    };
  }
  const iterator = (stream as AsyncIterable<unknown>)[Symbol.asyncIterator]();
  if (!isNodeStream(stream)) return iterator;
  return { next: () => iterator.next(), return: () => closeStream(stream).then(done) };
}

/** Frees what a stream holds, without reading it. Never rejects. */
export async function closeStream(stream: object, reason?: unknown): Promise<void> {
  try {
    if (isWebStream(stream)) await stream.cancel(reason);
    else if (isNodeStream(stream)) destroy(stream);
    else if (isSingleUse(stream)) await (stream as AsyncIterator<unknown>).return?.();
  } catch {
    // The stream has failed already, or its owner is reading it.
  }
}

function destroy(stream: NodeStream): void {
  stream.on('error', () => {});
  // Node's own function spares the socket of a server's request, which still has to be answered.
  const streams = nodeBuiltin<{ destroy?(stream: NodeStream): void }>('stream');
  if (streams?.destroy) streams.destroy(stream);
  else stream.destroy();
}

/** Whether an object emits events. */
export function isEmitter(value: object): value is Pick<NodeStream, 'on'> {
  return hasMethod(value, 'on') && hasMethod(value, 'emit');
}

/**
 * The streams in a value that was not encoded. An entity may lead to a database's socket or a logger,
 * so the search enters only instances that look like data, and leaves out their writable streams.
 */
export function streamsIn(root: unknown): object[] {
  const streams: object[] = [];
  const isInInstance = new Map([[root, false]]);
  let left = MOST_SEARCHED;
  for (const [value, isBelow] of isInInstance) {
    if (left-- === 0) break;
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) continue;
    try {
      if (isStream(value)) {
        if (!isBelow || !hasMethod(value, 'write')) streams.push(value);
        continue;
      }
      const members = membersOf(value);
      const isInstance = value !== root && !isPlain(value);
      if (isInstance && !looksLikeData(value, members)) continue;
      for (const member of members)
        if (typeof member === 'object' && !isInInstance.has(member))
          isInInstance.set(member, isBelow || isInstance);
    } catch {
      // A getter or a proxy has thrown, so the value cannot be sent either.
    }
  }
  return streams;
}

function isPlain(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return [null, Object.prototype, Array.prototype, Set.prototype, Map.prototype].some(
    (one) => one === prototype,
  );
}

function looksLikeData(instance: object, members: unknown[]): boolean {
  const hasFunctions = members.some((member) => typeof member === 'function');
  return !hasFunctions && !isEmitter(instance) && !hasMethod(instance, 'toJSON');
}

function membersOf(value: object): unknown[] {
  // A subclass may have an iterator of its own, which need not end.
  if (value instanceof Set) return [...(Set.prototype.values.call(value) as Iterable<unknown>)];
  if (value instanceof Map) return [...(Map.prototype.values.call(value) as Iterable<unknown>)];
  return Object.values(value as Record<string, unknown>);
}
