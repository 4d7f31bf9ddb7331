interface NodeBuffer {
  from(buffer: ArrayBufferLike, offset: number, length: number): { toString(as: string): string };
  from(text: string, as: string): Uint8Array;
}

// Node's own conversion is many times faster than btoa and atob.
const { Buffer: fast } = globalThis as unknown as { Buffer?: NodeBuffer };
const CHARACTERS_AT_ONCE = 8192;

/** Writes bytes as base64. */
export function toBase64(bytes: Uint8Array): string {
  if (fast) return fast.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');
  let binary = '';
  for (let start = 0; start < bytes.length; start += CHARACTERS_AT_ONCE) {
    binary += String.fromCharCode(...bytes.subarray(start, start + CHARACTERS_AT_ONCE));
  }
  return btoa(binary);
}

/** Reads base64 into a buffer of its own. */
export function fromBase64(text: string): Uint8Array {
  // Node would skip what it cannot read, and stop at the first padding.
  const digits = text.endsWith('=') ? text.slice(0, text.endsWith('==') ? -2 : -1) : text;
  if (/[^A-Za-z\d+/]/.test(digits) || digits.length % 4 === 1) throw new TypeError('not base64');
  if (fast) return new Uint8Array(fast.from(text, 'base64'));
  const binary = atob(digits);
  return new Uint8Array(binary.length).map((_, index) => binary.charCodeAt(index));
}
