// A Blob can only be read asynchronously, but a value is encoded at once, so that later changes do
// not reach it. The text therefore holds a placeholder for each Blob until its bytes are read.
import { randomKey } from '../util/ids';
import { Attachment } from './attachment';
import { CodecError, tooLong } from './codec-error';
import { exceeds, type Codec, type Encoded, type Slot } from './format';

/** The members of a Blob's or File's tag, apart from its bytes. */
export function detailsOf(blob: Blob): { type: string; name?: string; lastModified?: number } {
  const { type, name, lastModified } = blob as Partial<File> & Blob;
  return typeof name === 'string' ? { type, name, lastModified } : { type };
}

/** Makes a Blob, or a File if it has a name. */
export function blobFrom(
  buffer: ArrayBuffer,
  type: string,
  name?: string,
  lastModified?: number,
): Blob {
  if (name === undefined) return new Blob([buffer], { type });
  if (typeof File === 'function') return new File([buffer], name, { type, lastModified });
  // Node 18 has no global File.
  return Object.assign(new Blob([buffer], { type }), { name, lastModified });
}

/** The Blobs of one value, whose bytes are still to be read. */
export class UnreadBlobs {
  // Random, so that no text of the value can pass for a placeholder.
  readonly #key = randomKey();
  readonly #blobs: Blob[] = [];
  readonly #codec: Codec;
  readonly #slot: Slot;

  constructor(codec: Codec, slot: Slot) {
    this.#codec = codec;
    this.#slot = slot;
  }

  /** Returns the placeholder of a Blob's bytes. */
  add(blob: Blob): string {
    return `${this.#key}:${this.#blobs.push(blob) - 1}`;
  }

  /** Returns the value with its Blobs' bytes in place. Rejects with `invalid` or `too_large`. */
  async fillIn({ text, bytes, extras }: Encoded): Promise<Encoded> {
    const codec = this.#codec;
    try {
      const attachment = new Attachment(codec, bytes);
      const places: string[] = [];
      for (const blob of this.#blobs)
        places.push(JSON.stringify(attachment.add(new Uint8Array(await blob.arrayBuffer()))));
      const placeholder = new RegExp(`"${this.#key}:(\\d+)"`, 'g');
      const whole = {
        text: text.replace(placeholder, (_, index: number) => places[index]!),
        bytes: attachment.join(),
        extras: { ...extras!, blobs: undefined },
      };
      if (exceeds(whole, codec.maxMessageBytes)) throw tooLong(codec.maxMessageBytes);
      return whole;
    } catch (thrown) {
      throw CodecError.from(thrown, 'holds a Blob that ').toError(this.#slot.type, this.#slot.part);
    }
  }
}

/** A value with its Blobs read, in a promise only if it has any. */
export function withBlobs(encoded: Encoded): Encoded | Promise<Encoded> {
  return encoded.extras?.blobs?.fillIn(encoded) ?? encoded;
}
