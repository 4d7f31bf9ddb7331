import { MessagingError } from '../errors/messaging-error';
import { isRecord } from '../util/assertions';
import { getOrCreate } from '../util/collections';
import { quote } from '../util/text';
import { captureContext } from './async-context';
import { CancelScope } from './cancel-scope';
import type { Sink } from './item-reader';
import { pump } from './pump';
import {
  closeStream,
  isEmitter,
  isNodeStream,
  isSingleUse,
  isWebStream,
  iteratorOf,
  streamsIn,
  type NodeStream,
} from './stream-kinds';

/** Longer runs of bytes are split, so that a stream neither holds up a link nor passes its limit. */
export const CHUNK_BYTES = 256 * 1024;

/** A part of a message that only one attempt can use: a stream, or a buffer that moves. */
export interface SingleUse {
  readonly isUsed: boolean;
}

/** The single-use streams that callpost has begun to read, or has closed. */
const taken = new WeakSet<object>();
/** What is read in place of each emitter that has been encoded. A retry must not add listeners again. */
const held = new WeakMap<object, object>();
let lastKey = 0;

const ignore = () => {};

/** An error before the first read would end the process. The read throws it instead. */
function keepError(stream: NodeStream): void {
  if (!stream.listeners('error').includes(ignore)) stream.on('error', ignore);
}

/** Keeps what an emitter emits before its far reader asks, and returns what is to be read. */
function hold(stream: object): object {
  if (!isEmitter(stream)) return stream;
  return getOrCreate(held, stream, () => {
    // Such as readline's, whose iterator keeps the events from now on.
    if (!isNodeStream(stream))
      return (stream as object as AsyncIterable<unknown>)[Symbol.asyncIterator]();
    keepError(stream);
    // Without this listener, one for `data` or a child's exit would let the stream run empty.
    stream.on('readable', ignore);
    return stream;
  });
}

/**
 * Keeps the Node streams in a value's own fields from ending the process, should they fail while
 * interceptors delay the encoding.
 */
export function guardStreamsIn(value: unknown): void {
  if (!isRecord(value) || ArrayBuffer.isView(value)) return;
  try {
    for (const one of isNodeStream(value) ? [value] : Object.values(value))
      if (isRecord(one) && isNodeStream(one)) keepError(one);
  } catch {
    // A getter has thrown, which the encoding will report.
  }
}

/** Whether a stream can no longer be sent whole. It would otherwise look like an empty one. */
export function isUsedUp(stream: object): boolean {
  if (taken.has(stream)) return true;
  if (isWebStream(stream)) return stream.locked;
  return isNodeStream(stream) && stream.readableEnded && stream.readableDidRead;
}

/** Closes the streams of a message or result that will not be sent. */
export function discardStreamsIn(value: unknown): void {
  for (const stream of streamsIn(value)) discard(stream);
}

function discard(stream: object, reason?: unknown): void {
  if (!isSingleUse(stream) || isUsedUp(stream)) return;
  taken.add(stream);
  void closeStream(stream, reason);
}

/**
 * A stream that is a value of a message or a result, at the end that sends it. It is not read
 * until its far reader asks, so a call that fails before then can be repeated.
 */
export class StreamSource implements SingleUse {
  /** The stream's id on the wire. */
  readonly key = ++lastKey;
  /** True once the stream is being read, or has been released. */
  isUsed = false;
  /** What the stream has failed with, if it has. */
  failure: { error: unknown } | undefined;
  readonly #stream: object;
  readonly #type: string;
  readonly #scope = new CancelScope();
  readonly #inOwnersContext = captureContext();

  constructor(stream: object, type: string) {
    this.#stream = hold(stream);
    this.#type = type;
  }

  /** Sends the items to `sink`. `limitOf` returns how many of a chunk's bytes go in one item. */
  pipeTo(sink: Sink, limitOf: (chunk: Uint8Array) => number = () => CHUNK_BYTES): Promise<void> {
    const [stream, scope, type] = [this.#stream, this.#scope, this.#type];
    this.isUsed = true;
    const inChunks = async (bytes: Uint8Array, limit: number) => {
      for (let start = 0; start < bytes.length && !scope.reason; start += limit)
        await sink.push(bytes.subarray(start, start + limit));
    };
    const push = (item: unknown) =>
      isBytes(item) && item.length > limitOf(item)
        ? inChunks(item, limitOf(item))
        : sink.push(item);
    return this.#inOwnersContext(async () => {
      try {
        if (isUsedUp(stream))
          throw new MessagingError('invalid', `A stream of ${quote(type)} has another reader.`);
        if (isSingleUse(stream)) taken.add(stream);
        const items = { [Symbol.asyncIterator]: () => iteratorOf(stream, () => scope.reason) };
        await pump(items, { type, scope }, { started: true, push });
      } catch (error) {
        if (!scope.reason) this.failure = { error };
        throw error;
      }
    });
  }

  /** Stops the reading, or closes a stream that nobody has read. */
  release(reason = this.#notWanted()): void {
    if (this.isUsed) this.#scope.cancel(reason);
    else this.#inOwnersContext(() => discard(this.#stream, reason));
    this.isUsed = true;
  }

  #notWanted(): MessagingError {
    return new MessagingError('cancelled', `A stream of ${quote(this.#type)} is no longer read.`);
  }
}

/** Also knows the bytes of another realm, such as Jest's. */
function isBytes(item: unknown): item is Uint8Array {
  return ArrayBuffer.isView(item) && (item as Uint8Array)[Symbol.toStringTag] === 'Uint8Array';
}
