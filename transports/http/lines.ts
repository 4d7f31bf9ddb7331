import { textDecoder } from '../../core/util/utf8';

/** Turns the chunks of a body into frames of whole lines. */
export class LineSplitter {
  readonly #decoder = textDecoder();
  #partLine = '';

  /** The length of the line that has not ended yet. */
  get pending(): number {
    return this.#partLine.length;
  }

  /** Returns the lines that this chunk completes, or an empty string. */
  push(chunk: Uint8Array): string {
    const text = this.#decoder.decode(chunk, { stream: true });
    const end = text.lastIndexOf('\n') + 1;
    const frame = end > 0 ? this.#partLine + text.slice(0, end) : '';
    this.#partLine = end > 0 ? text.slice(end) : this.#partLine + text;
    return frame;
  }
}
