import type { Frame, Link, LinkEvents } from '../../core/wire/link';

type Fields = Record<string, string>;

const NO_REPLY = /^\{"jsonrpc":"2\.0","method":"rpc\.(?:hello|credit|cancel)"/;

/** An HTTP response, in one shape for every kind of server. */
export interface HttpResponse {
  begin(status: number, headers: Fields): void;
  write(text: string): void;
  end(abruptly: boolean): void;
  unsent(): number;
  /** Tells `events` when the buffer drains, and when the client goes (at once if it has gone). */
  reportTo(events: LinkEvents): void;
}

/** The response to one POST, as the link of its exchange. */
export class ResponseLink implements Link {
  readonly #response: HttpResponse;
  readonly #headers: Fields;
  readonly #isPlain: boolean;
  readonly #holdsHeaders: boolean;
  readonly #heard: () => void;
  #hasBegun = false;
  /** The greeting and any credit, which `holdHeaders` keeps back until the first reply. */
  #held = '';

  constructor(
    response: HttpResponse,
    headers: Fields,
    isPlain: boolean,
    holdsHeaders: boolean,
    heard: () => void,
  ) {
    this.#response = response;
    this.#headers = headers;
    this.#isPlain = isPlain;
    this.#holdsHeaders = holdsHeaders;
    this.#heard = heard;
  }

  send(frame: Frame): void {
    const text = frame as string;
    const isHeld = this.#holdsHeaders && !this.#hasBegun && !this.#isPlain;
    if (isHeld && text.split('\n').every((line) => NO_REPLY.test(line))) this.#held += `${text}\n`;
    else this.#write(`${text}\n`);
  }

  /**
   * Writes a blank line as a keep-alive. The client cannot answer a ping, so the server's socket is
   * what reports that the client has gone.
   */
  ping(): void {
    if (this.unsent() === 0 && (this.#hasBegun || !this.#holdsHeaders)) this.#write('\n');
    this.#heard();
  }

  unsent(): number {
    return this.#response.unsent();
  }

  close(abruptly: boolean): void {
    if (this.#held) this.#write('');
    if (!this.#hasBegun) this.#response.begin(this.#isPlain ? 204 : 400, this.#headers);
    this.#response.end(abruptly);
  }

  #write(text: string): void {
    if (!this.#hasBegun) this.#response.begin(200, this.#headers);
    this.#hasBegun = true;
    this.#response.write(this.#held + text);
    this.#held = '';
  }
}
