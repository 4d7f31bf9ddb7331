// A link is `new` until its first frame, `signing` while it awaits the token and headers, and
// `sent` until the response begins. It then alternates between `reading` the body and `paused`,
// where backpressure holds the next read. It is `done` once the body has ended or any step has
// failed.

import { textOf } from '../../core/util/text';
import { Timer } from '../../core/util/timer';
import type { Frame, Link, LinkEvents } from '../../core/wire/link';
import { FRAME_SLACK, type Settings, type WireOptions } from '../../core/wire/settings';
import { fresh, type CredentialOptions } from '../credentials';
import {
  connectionLimit,
  foreignResponse,
  isBrowser,
  networkFailure,
  refusalOfVersion1,
} from './failures';
import { LineSplitter } from './lines';
import { EXCHANGE_TYPE, STREAMING_TYPE, mediaOf } from './media';
import { OutgoingBody } from './outgoing-body';

/** The options of an HTTP sender. */
export interface HttpSenderOptions extends WireOptions, CredentialOptions {
  /** Replaces the global `fetch`, for example to send cookies to another origin. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

// A line that cancels the call, or a stream of its result.
const CANCEL = /(?:^|\n)\{"jsonrpc":"2\.0","method":"rpc\.cancel","params":\{"(id|stream)"/;

/** The number of open requests to each origin, across all the senders in this page. */
const openRequests = new Map<string, number>();

/** One POST: the call is its body, and the replies are the lines of the response. */
export class FetchLink implements Link {
  readonly #url: URL;
  readonly #options: HttpSenderOptions;
  readonly #longestLine: number;
  readonly #events: LinkEvents;
  readonly #controller = new AbortController();
  /** Present if the message holds streams. */
  readonly #body: OutgoingBody | undefined;
  #state: 'new' | 'signing' | 'sent' | 'reading' | 'paused' | 'done' = 'new';
  #lingering: Timer | undefined;
  /** The response still brings a stream that its reader has cancelled. */
  #hasUnwanted = false;

  constructor(
    url: URL,
    options: HttpSenderOptions,
    { maxMessageBytes, pingInterval }: Settings,
    events: LinkEvents,
    hasStreams: boolean,
  ) {
    this.#url = url;
    this.#options = options;
    this.#longestLine = maxMessageBytes + FRAME_SLACK;
    this.#events = events;
    const onDrained = () => {
      // A proxy may hold the response until a long upload is through.
      if (this.#state === 'sent') events.heard();
      events.drained();
    };
    this.#body = hasStreams ? new OutgoingBody(pingInterval, onDrained) : undefined;
  }

  send(frame: Frame): void {
    const text = frame as string;
    const cancelled = this.#state !== 'new' && CANCEL.exec(text)?.[1];
    if (cancelled === 'id') return this.#controller.abort();
    if (cancelled) this.#hasUnwanted = true;
    this.#body?.write(text);
    if (this.#state === 'new') void this.#run(text);
  }

  unsent(): number {
    return this.#body?.unsent() ?? 0;
  }

  endOfOutput(): void {
    this.#body?.end();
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
    if (abruptly && this.#body) this.#controller.abort();
    this.#body?.end();
    if (this.#state === 'done') return;
    if (abruptly || this.#hasUnwanted || this.#controller.signal.aborted) this.#controller.abort();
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
      await this.#receive(await post(href, { ...init, ...this.#body?.init }));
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
      'content-type': this.#body ? STREAMING_TYPE : EXCHANGE_TYPE,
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
    const tooOld = this.#body && (await refusalOfVersion1(response));
    if (tooOld) return this.#events.closed(...tooOld);
    if (type !== EXCHANGE_TYPE || !response.body)
      return this.#events.closed(...foreignResponse(this.#url.href, response, type));
    await this.#read(response.body.getReader());
    this.#state = 'done';
    this.#events.closed('the response ended early.');
  }

  async #read(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
    const lines = new LineSplitter();
    for (let chunk; !(chunk = await reader.read()).done;) {
      this.#events.heard();
      const frame = lines.push(chunk.value);
      if (frame) this.#events.frame(frame);
      if (lines.pending > this.#longestLine)
        return this.#events.closed('a reply went past maxMessageBytes.');
      this.#state = 'paused';
      await this.#events.caughtUp?.();
      this.#state = 'reading';
    }
  }
}
