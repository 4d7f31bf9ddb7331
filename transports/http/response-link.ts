import type { Frame, Link, LinkEvents } from '../../core/wire/link';

type Fields = Record<string, string>;

/** The way back, whichever server it goes through. */
export interface HttpResponse {
  begin(status: number, headers: Fields): void;
  write(text: string): void;
  end(abruptly: boolean): void;
  unsent(): number;
  /** Reports that the client has gone, at once if it has, and that the buffer has drained. */
  reportTo(events: LinkEvents): void;
}

/** The response to one POST, as the link of its exchange. */
export class ResponseLink implements Link {
  readonly #answer: HttpResponse;
  readonly #headers: Fields;
  readonly #isPlain: boolean;
  readonly #holdsHeaders: boolean;
  readonly #heard: () => void;
  #hasBegun = false;
  /** The greeting, while it waits for the first reply. */
  #held = '';

  constructor(
    answer: HttpResponse,
    headers: Fields,
    isPlain: boolean,
    holdsHeaders: boolean,
    heard: () => void,
  ) {
    this.#answer = answer;
    this.#headers = headers;
    this.#isPlain = isPlain;
    this.#holdsHeaders = holdsHeaders;
    this.#heard = heard;
  }

  send(frame: Frame): void {
    const text = frame as string;
    const isFirst = !this.#isPlain && !this.#hasBegun && !this.#held;
    if (this.#holdsHeaders && isFirst && !text.includes('\n')) this.#held = `${text}\n`;
    else this.#write(`${text}\n`);
  }

  /** The client cannot answer a ping. The server's own socket tells when the client has gone. */
  ping(): void {
    if (this.unsent() === 0 && (this.#hasBegun || !this.#holdsHeaders)) this.#write('\n');
    this.#heard();
  }

  unsent(): number {
    return this.#answer.unsent();
  }

  close(abruptly: boolean): void {
    if (this.#held) this.#write('');
    if (!this.#hasBegun) this.#answer.begin(this.#isPlain ? 204 : 400, this.#headers);
    this.#answer.end(abruptly);
  }

  #write(text: string): void {
    if (!this.#hasBegun) this.#answer.begin(200, this.#headers);
    this.#hasBegun = true;
    this.#answer.write(this.#held + text);
    this.#held = '';
  }
}
