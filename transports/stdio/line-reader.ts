const NEWLINE = 0x0a;

/** Splits bytes into lines. It does not decode them, since a line may not be UTF-8. */
export class LineReader {
  /** A longer line is passed on as soon as it has this many bytes, and the rest of it is dropped. */
  longest = 0;
  readonly #onLine: (line: Buffer) => void;
  #parts: Buffer[] = [];
  #length = 0;
  #isSkipping = false;

  constructor(onLine: (line: Buffer) => void) {
    this.#onLine = onLine;
  }

  push(chunk: Buffer): void {
    let start = 0;
    for (let end; (end = chunk.indexOf(NEWLINE, start)) >= 0; start = end + 1) {
      this.#add(chunk.subarray(start, end));
      this.endLine();
    }
    this.#add(chunk.subarray(start));
  }

  endLine(): void {
    const [parts, length] = [this.#parts, this.#length];
    this.#parts = [];
    this.#length = 0;
    this.#isSkipping = false;
    if (length > 0) this.#onLine(parts.length === 1 ? parts[0]! : Buffer.concat(parts, length));
  }

  #add(part: Buffer): void {
    if (this.#isSkipping || part.length === 0) return;
    this.#parts.push(part);
    if ((this.#length += part.length) <= this.longest) return;
    this.endLine();
    this.#isSkipping = true;
  }
}
