import { nodeBuiltin } from './node-builtin';

// Jest's jsdom hides both classes.
function codecs(): { TextEncoder: typeof TextEncoder; TextDecoder: typeof TextDecoder } {
  return typeof TextEncoder === 'function' ? { TextEncoder, TextDecoder } : nodeBuiltin('util')!;
}

/** Writes text as UTF-8. */
export function toUtf8(text: string): Uint8Array {
  return new (codecs().TextEncoder)().encode(text);
}

/** Makes a decoder. A `fatal` decoder throws on bytes that do not fit its charset. */
export function textDecoder(charset = 'utf-8', fatal = false): TextDecoder {
  return new (codecs().TextDecoder)(charset, { fatal });
}
