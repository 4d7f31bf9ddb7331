import { quote, textOf, type ErrorCode } from '../../core/model/errors';
import { Timer } from '../../core/model/timer';
import { textDecoder } from '../../core/model/utf8';
import type { Frame, Link, LinkEvents } from '../../core/wire/link';
import { FRAME_SLACK, type WireOptions } from '../../core/wire/settings';
import { fresh, type CredentialOptions } from '../credentials';
import { EXCHANGE_TYPE, mediaOf } from './media';

/** The options of an HTTP sender. */
export interface HttpSenderOptions extends WireOptions, CredentialOptions {
  /** Stands in for the global `fetch`, as to send cookies to another origin. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

const REFUSALS: Record<number, ErrorCode | undefined> = {
  401: 'unauthorized',
  403: 'unauthorized',
  413: 'too_large',
  429: 'overloaded',
  503: 'unavailable',
};
const NEVER_CONNECTED = /^(?:ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$|CERT/;

/** One POST: the call is its body, and the replies are the lines of the response. */
export class FetchLink implements Link {
  readonly #url: string;
  readonly #options: HttpSenderOptions;
  readonly #longestLine: number;
  readonly #events: LinkEvents;
  readonly #controller = new AbortController();
  #state: 'new' | 'reading' | 'paused' | 'done' = 'new';
  #lingering: Timer | undefined;

  constructor(
    url: string,
    options: HttpSenderOptions,
    maxMessageBytes: number,
    events: LinkEvents,
  ) {
    this.#url = url;
    this.#options = options;
    this.#longestLine = maxMessageBytes + FRAME_SLACK;
    this.#events = events;
  }

  send(frame: Frame): void {
    if (this.#state === 'new') void this.#run(frame as string);
    else if ((frame as string).includes('"rpc.cancel"')) this.#controller.abort();
  }

  /** The server keeps the response alive by itself. A body that we do not read is not silent. */
  ping(): void {
    if (this.#state === 'paused') this.#events.heard();
  }

  close(abruptly: boolean): void {
    if (this.#state === 'done') return;
    if (abruptly || this.#controller.signal.aborted) this.#controller.abort();
    // The body's end is just behind its last reply. Reading it keeps the socket for the next call.
    else this.#lingering = new Timer(1000, () => this.#controller.abort());
  }

  async #run(body: string): Promise<void> {
    this.#state = 'reading';
    let hasLeft = false;
    try {
      const headers = await this.#headers();
      const { signal } = this.#controller;
      hasLeft = true;
      const post = this.#options.fetch ?? fetch;
      const response = await post(this.#url, {
        method: 'POST',
        headers,
        body,
        signal,
        redirect: 'manual',
      });
      const { type } = mediaOf(response.headers.get('content-type'));
      if (type !== EXCHANGE_TYPE || !response.body) return this.#foreign(response.status, type);
      await this.#read(response.body.getReader());
      this.#state = 'done';
      this.#events.closed('the response ended early.');
    } catch (error) {
      const { cause } = Object(error) as { cause?: NodeJS.ErrnoException };
      const why = cause?.code ?? cause?.message ?? 'In a browser, check the `origins` option';
      const isUnsent = !hasLeft || cause?.syscall === 'connect' || NEVER_CONNECTED.test(why);
      this.#events.closed(hasLeft ? `${textOf(error)}. ${why}.` : textOf(error), {
        refusal: isUnsent ? 'unavailable' : undefined,
      });
    } finally {
      this.#state = 'done';
      this.#lingering?.stop();
    }
  }

  async #headers(): Promise<Headers> {
    const headers = new Headers(await fresh(this.#options.headers));
    const token = await fresh(this.#options.token);
    // Checked here, since the platform's own error would show the token.
    if (token && /[^ -~]/.test(token))
      throw new TypeError('over HTTP a token must be printable ASCII.');
    if (token) headers.set('Authorization', `Bearer ${token}`);
    headers.set('Content-Type', EXCHANGE_TYPE);
    return headers;
  }

  #foreign(status: number, type: string): void {
    // Only a gateway's error, or a success that is not ours, leaves open whether the call ran.
    const refusal =
      REFUSALS[status] ??
      (status === 0 || (status >= 300 && status < 500) ? 'unavailable' : undefined);
    const why = `${this.#url.split('?', 1)[0]} answered HTTP ${status} with ${quote(type)}, which is not a callpost reply. Check the URL, and any proxy on the way.`;
    this.#events.closed(why, { refusal });
  }

  async #read(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
    const decoder = textDecoder();
    let partLine = '';
    for (let chunk; !(chunk = await reader.read()).done;) {
      this.#events.heard();
      const text = decoder.decode(chunk.value, { stream: true });
      const end = text.lastIndexOf('\n') + 1;
      if (end > 0) this.#events.frame(partLine + text.slice(0, end));
      partLine = end > 0 ? text.slice(end) : partLine + text;
      if (partLine.length > this.#longestLine)
        return this.#events.closed('a reply went past maxMessageBytes.');
      this.#state = 'paused';
      await this.#events.caughtUp?.();
      this.#state = 'reading';
    }
  }
}
