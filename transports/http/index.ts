import { MessageReceiver } from '../../core/calls/message-receiver';
import { MessageSender } from '../../core/calls/message-sender';
import type { Receiver, Sender } from '../../core/pipeline/types';
import { ExchangeDispatcher } from '../../core/wire/exchange-dispatcher';
import type { LinkEvents } from '../../core/wire/link';
import { settingsOf } from '../../core/wire/settings';
import { WireObserver, type ReceiverOptions } from '../../core/wire/wire-observer';
import type { IdentityOf } from '../access-control';
import { CREDENTIAL_OPTIONS, checkUrl } from '../credentials';
import { Endpoint, type EndpointOptions } from './endpoint';
import { serveFetch } from './fetch-adapter';
import { FetchLink, type HttpSenderOptions } from './fetch-link';
import { serveNode, type NodeRequest, type NodeResponse } from './node-adapter';
import { checkCanStream } from './outgoing-body';

export type { Credentials } from '../access-control';
export type { HttpSenderOptions };

/** The options of an HTTP receiver. */
export interface HttpReceiverOptions<Verdict = unknown>
  extends ReceiverOptions, EndpointOptions<Verdict> {}

/** A receiver with two entry points for your server's requests. Neither needs to be bound. */
export interface HttpReceiver<Identity = unknown> extends Receiver<void, Identity> {
  /** For Hono, Bun, Deno or Next. */
  readonly fetch: (request: Request) => Promise<Response>;
  /** For node:http and Express, with or without a body parser in front. */
  readonly listener: (request: NodeRequest, response: NodeResponse) => void;
}

/** Carries each call in a POST of its own. */
export class HttpDispatcher extends ExchangeDispatcher {
  constructor(url: string | URL, options: HttpSenderOptions = {}) {
    const address = checkUrl(url, /^https?:/, 'http://localhost:8080/calls');
    if (address.username || address.password)
      throw new TypeError('Put credentials in `token` or `headers`, not in the URL.');
    const settings = settingsOf(options, {});
    const open = (_type: string, events: LinkEvents) =>
      new FetchLink(address, options, settings, events, false);
    const openStreaming = (type: string, events: LinkEvents) => {
      checkCanStream(address, type);
      return new FetchLink(address, options, settings, events, true);
    };
    // Each running call may take a socket.
    super(
      {
        network: true,
        pacedByLink: true,
        optionNames: { ...CREDENTIAL_OPTIONS, fetch: 1 },
        open,
        openStreaming,
      },
      { ...options, maxRunningCalls: options.maxRunningCalls ?? 256 },
    );
  }
}

/** Receives the POSTs of callpost senders, and of any client that speaks JSON-RPC 2.0. */
export class HttpObserver extends WireObserver<void> {
  readonly fetch: HttpReceiver['fetch'];
  readonly listener: HttpReceiver['listener'];

  constructor(options: HttpReceiverOptions = {}) {
    const endpoint = new Endpoint(options);
    super(endpoint, options);
    this.fetch = (request) => serveFetch(endpoint, request);
    this.listener = (request, response) => serveNode(endpoint, request, response);
  }
}

/**
 * Creates a sender to the HTTP receiver at `url`.
 *
 * @example
 * ```ts
 * const sender = httpSender('http://localhost:8080');
 * const user = await sender.submit(new GetUser(7));
 * ```
 */
export function httpSender(
  url: string | URL,
  options?: HttpSenderOptions,
): Sender & AsyncDisposable {
  return new MessageSender(new HttpDispatcher(url, options));
}

/**
 * Creates a receiver to mount on your HTTP server. The receiver opens no port.
 *
 * @example
 * ```ts
 * const receiver = httpReceiver();
 * receiver.configure(handlers);
 * createServer(receiver.listener).listen(8080, '127.0.0.1');
 * ```
 */
export function httpReceiver<Verdict = unknown>(
  options?: HttpReceiverOptions<Verdict>,
): HttpReceiver<IdentityOf<Verdict>> & AsyncDisposable {
  const observer = new HttpObserver(options);
  const { fetch, listener } = observer;
  return Object.assign(new MessageReceiver(observer), { fetch, listener });
}
