// Writes and reads the commonest WebSocket frame (RFC 6455, section 5.2): one whole text, under 64 KiB.
import { randomFillSync } from 'node:crypto';

const FINAL_TEXT = 0x81;
const MASKED = 0x80;
const TWO_BYTE_LENGTH = 126;
const LONGEST_PAYLOAD = 0xffff;

/** The most characters that surely fit a frame of {@link textFrame}. */
export const SHORT_TEXT = LONGEST_PAYLOAD / 3;

const keys = new Int32Array(2048);
let keyAt = keys.length;

/** The size of the shortest header for a payload of this length. */
export function headerBytes(length: number, isMasked: boolean): number {
  return (length < TWO_BYTE_LENGTH ? 2 : length <= LONGEST_PAYLOAD ? 4 : 10) + (isMasked ? 4 : 0);
}

/** Makes a frame in one buffer. `ws` writes the header and the payload apart, which costs a corked write. */
export function textFrame(text: string, isMasked: boolean): Buffer {
  const length = Buffer.byteLength(text);
  const start = headerBytes(length, isMasked);
  const frame = Buffer.allocUnsafe(start + length);
  frame[0] = FINAL_TEXT;
  frame[1] = Math.min(length, TWO_BYTE_LENGTH) | (isMasked ? MASKED : 0);
  if (length >= TWO_BYTE_LENGTH) frame.writeUInt16BE(length, 2);
  frame.write(text, start);
  if (!isMasked) return frame;
  if (keyAt === keys.length) keyAt = (randomFillSync(keys), 0);
  toggleMask(frame, start, keys[keyAt++]);
  return frame;
}

/** Returns the text of a chunk that is exactly one valid frame. Any other chunk stays as it is. */
export function textIn(chunk: Buffer, isMasked: boolean): string | undefined {
  if (chunk[0] !== FINAL_TEXT) return undefined;
  const code = chunk[1]! ^ (isMasked ? MASKED : 0);
  const length = code === TWO_BYTE_LENGTH ? (chunk[2]! << 8) | chunk[3]! : code;
  const start = headerBytes(length, isMasked);
  if (code !== Math.min(length, TWO_BYTE_LENGTH) || chunk.length !== start + length)
    return undefined;
  if (isMasked) toggleMask(chunk, start);
  const text = chunk.toString(undefined, start);
  // Bytes that are not UTF-8 would have become this character.
  if (!text.includes('\ufffd')) return text;
  if (isMasked) toggleMask(chunk, start);
  return undefined;
}

/** Masks or unmasks a payload, by the key in the four bytes before it. */
function toggleMask(frame: Buffer, start: number, newKey?: number): void {
  const { length } = frame;
  const words = new DataView(frame.buffer, frame.byteOffset, length);
  const key = newKey ?? words.getInt32(start - 4, true);
  words.setInt32(start - 4, key, true);
  let at = start;
  for (; at + 4 <= length; at += 4) words.setInt32(at, words.getInt32(at, true) ^ key, true);
  for (let rest = key; at < length; rest >>= 8) frame[at++]! ^= rest;
}
