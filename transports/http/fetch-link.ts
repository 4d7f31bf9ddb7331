// A link is `new` until its first frame, `signing` while it awaits the token and headers, and
// `sent` until the response begins. It then alternates between `reading` the body and `paused`,
// where backpressure holds the next read. It is `done` once the body has ended or any step has
// failed.

import { textOf } from '../../core/util/text';
import { Timer } from '../../core/util/timer';
import { textDecoder } from '../../core/util/utf8';
import type { Frame, Link, LinkEvents } from '../../core/wire/link';
import { FRAME_SLACK, type WireOptions } from '../../core/wire/settings';
import { fresh, type CredentialOptions } from '../credentials';
import { connectionLimit, foreignResponse, isBrowser, networkFailure } from './failures';
import { EXCHANGE_TYPE, mediaOf } from './media';

/** The options of an HTTP sender. */
export interface HttpSenderOptions extends WireOptions, CredentialOptions {
  /** Replaces the global `fetch`, for example to send cookies to another origin. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

/** The number of open requests to each origin, across all the senders in this page. */
const openRequests = new Map<string, number>();

/** One POST: the call is its body, and the replies are the lines of the response. */
export class FetchLink implements Link {
  readonly #url: URL;
  readonly #options: HttpSenderOptions;
  readonly #longestLine: number;
  readonly #events: LinkEvents;
  readonly #controller = new AbortController();
  #state: 'new' | 'signing' | 'sent' | 'reading' | 'paused' | 'done' = 'new';
  #lingering: Timer | undefined;

  constructor(url: URL, options: HttpSenderOptions, maxMessageBytes: number, events: LinkEvents) {
    this.#url = url;
    this.#options = options;
    this.#longestLine = maxMessageBytes + FRAME_SLACK;
    this.#events = events;
  }

  send(frame: Frame): void {
    if (this.#state === 'new') void this.#run(frame as string);
    else if ((frame as string).includes('"rpc.cancel"')) this.#controller.abort();
  }

  /**
   * Sends nothing, since the server keeps the response alive by itself. Time spent paused does not
   * count as the server's silence.
   */
  ping(): void {
    if (this.#state === 'paused') this.#events.heard();
  }

  diagnose(): string | undefined {
    if (this.#state !== 'sent' || !isBrowser()) return undefined;
    return connectionLimit(openRequests.get(this.#url.origin)! - 1);
  }

  close(abruptly: boolean): void {
    if (this.#state === 'done') return;
    if (abruptly || this.#controller.signal.aborted) this.#controller.abort();
    // The body ends just after its last reply. Reading to the end keeps the socket for the next
    // call.
    else this.#lingering = new Timer(1000, () => this.#controller.abort());
  }

  async #run(body: string): Promise<void> {
    this.#state = 'signing';
    try {
      await this.#post(body, await this.#headers());
    } catch (error) {
      this.#events.closed(textOf(error), { refusal: 'unavailable' });
    } finally {
      this.#state = 'done';
      this.#lingering?.stop();
    }
  }

  /** Throws only if the request has not been sent. */
  async #post(body: string, headers: HeadersInit): Promise<void> {
    const { href, origin } = this.#url;
    const { signal } = this.#controller;
    const post = this.#options.fetch ?? globalThis.fetch;
    if (!post) throw new TypeError('there is no global fetch here. Give the `fetch` option.');
    this.#state = 'sent';
    openRequests.set(origin, (openRequests.get(origin) ?? 0) + 1);
    try {
      const init = { method: 'POST', headers, body, signal, redirect: 'manual' } as const;
      await this.#receive(await post(href, init));
    } catch (error) {
      this.#events.closed(...networkFailure(error, this.#state !== 'sent'));
    } finally {
      const left = openRequests.get(origin)! - 1;
      if (left > 0) openRequests.set(origin, left);
      else openRequests.delete(origin);
    }
  }

  async #headers(): Promise<HeadersInit> {
    const given = await fresh(this.#options.headers);
    const token = await fresh(this.#options.token);
    // Checked here, since the platform's own error would show the token.
    if (token && /[^ -~]/.test(token))
      throw new TypeError('over HTTP a token must be printable ASCII.');
    const own = {
      'content-type': EXCHANGE_TYPE,
      ...(token && { authorization: `Bearer ${token}` }),
    };
    // Jest's jsdom has no Headers, even where a test brings its own fetch.
    if (typeof Headers !== 'function') return { ...given, ...own };
    const headers = new Headers(given);
    for (const [name, value] of Object.entries(own)) headers.set(name, value);
    return headers;
  }

  async #receive(response: Response): Promise<void> {
    this.#state = 'reading';
    const { type } = mediaOf(response.headers.get('content-type'));
    if (type !== EXCHANGE_TYPE || !response.body)
      return this.#events.closed(...foreignResponse(this.#url.href, response, type));
    await this.#read(response.body.getReader());
    this.#state = 'done';
    this.#events.closed('the response ended early.');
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
