import { toBase64 } from './base64';
import type { Codec } from './format';

// Fewer bytes than this go inline, where they do not break up a packed frame.
const SMALLEST_ATTACHED = 1024;

/** Gathers the bytes that travel beside one message's text. */
export class Attachment {
  length = 0;
  readonly #codec: Codec;
  readonly #chunks: Uint8Array[] = [];

  /** `start` is the attachment that the message has so far. */
  constructor(codec: Codec, start?: Uint8Array) {
    this.#codec = codec;
    if (start) this.#append(start);
  }

  /** Returns what a tag says about these bytes: their place in the attachment, or their base64. */
  add(bytes: Uint8Array): string | [offset: number, length: number] {
    const { binary, plain } = this.#codec;
    if (!binary || plain || bytes.length < SMALLEST_ATTACHED) return toBase64(bytes);
    this.#append(bytes);
    return [this.length - bytes.length, bytes.length];
  }

  /** Takes back what was added since the attachment had this length. */
  truncate(length: number): void {
    while (this.length > length) this.length -= this.#chunks.pop()!.length;
  }

  /** Copies the bytes into one buffer. Undefined if there are none. */
  join(): Uint8Array | undefined {
    if (this.length === 0) return undefined;
    const bytes = this.#codec.allocate?.(this.length) ?? new Uint8Array(this.length);
    let offset = 0;
    for (const chunk of this.#chunks) {
      bytes.set(chunk, offset);
      offset += chunk.length;
    }
    return bytes;
  }

  #append(bytes: Uint8Array): void {
    this.#chunks.push(bytes);
    this.length += bytes.length;
  }
}
