import { assertArgument } from '../util/assertions';
import { processWide } from '../util/process-wide';
import { kindOf } from './built-ins';
import type { Codec } from './format';

const marked = () => processWide('transferred', () => new WeakSet<ArrayBufferLike>());

/**
 * Marks a buffer, or a view of a whole buffer, to be moved over a port without a copy, and returns
 * it. Once its message is sent, the buffer is empty at this end. Other transports copy it as usual.
 *
 * @example
 * await sender.submit(new Blur({ pixels: transfer(image.data) }));
 */
export function transfer<Bytes extends ArrayBuffer | ArrayBufferView>(bytes: Bytes): Bytes {
  const isView = ArrayBuffer.isView(bytes);
  const fits = isView || kindOf(Object(bytes) as object) === 'ArrayBuffer';
  assertArgument(fits, 'The argument of transfer', 'an ArrayBuffer or a view of one', bytes);
  if (!isView) marked().add(bytes);
  // The rest of a buffer, such as of Node's pool, belongs to someone else.
  else if (isWhole(bytes) && kindOf(bytes.buffer) === 'ArrayBuffer') marked().add(bytes.buffer);
  return bytes;
}

function isWhole({ byteLength, buffer }: ArrayBufferView): boolean {
  return byteLength > 0 && byteLength === buffer.byteLength;
}

/** Whether these bytes are to be moved at this boundary. */
export function isMoved(bytes: Uint8Array, { transfers, version }: Codec): boolean {
  return transfers === true && version !== 1 && isWhole(bytes) && marked().has(bytes.buffer);
}

/** Takes buffers from their owner, so that nothing can change them before they leave. */
export function detach(buffers: ArrayBuffer[]): Uint8Array[] {
  return structuredClone(buffers, { transfer: buffers }).map((buffer) => new Uint8Array(buffer));
}
