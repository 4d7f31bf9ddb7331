import { randomFillSync } from 'node:crypto';

const FINAL_TEXT = 0x81;
const MASKED = 0x80;
const TWO_BYTE_LENGTH = 126;

/** The longest text for {@link textFrame}. Past this, the native masking of `ws` is faster. */
export const SHORT_TEXT = 512;

const masks = new Uint8Array(8192);
let maskAt = masks.length;

/**
 * Makes a whole WebSocket frame (RFC 6455, section 5.2) in one buffer. `ws` writes a frame's header
 * and payload apart, which costs a corked write of two buffers.
 */
export function textFrame(text: string, isMasked: boolean): Buffer {
  const length = Buffer.byteLength(text);
  const isShort = length < TWO_BYTE_LENGTH;
  const start = (isShort ? 2 : 4) + (isMasked ? 4 : 0);
  const frame = Buffer.allocUnsafe(start + length);
  frame[0] = FINAL_TEXT;
  frame[1] = (isShort ? length : TWO_BYTE_LENGTH) | (isMasked ? MASKED : 0);
  if (!isShort) frame.writeUInt16BE(length, 2);
  frame.write(text, start);
  if (isMasked) mask(frame, start);
  return frame;
}

/** Puts a new random key before `start`, and masks what follows. */
function mask(frame: Buffer, start: number): void {
  if (maskAt === masks.length) maskAt = (randomFillSync(masks), 0);
  const key = start - 4;
  for (let index = 0; index < 4; index++) frame[key + index] = masks[maskAt++]!;
  for (let index = start; index < frame.length; index++)
    frame[index]! ^= frame[key + ((index - start) & 3)]!;
}
