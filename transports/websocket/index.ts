import type { Duplex } from 'node:stream';
import { WebSocket } from 'ws';
import { MessageSender } from '../../core/calls/message-sender';
import type { ErrorCode } from '../../core/errors/messaging-error';
import type { Sender } from '../../core/pipeline/types';
import type { Link, LinkEvents } from '../../core/wire/link';
import { settingsOf } from '../../core/wire/settings';
import { WireDispatcher } from '../../core/wire/wire-dispatcher';
import { fresh } from '../credentials';
import { adviceOnStatus } from '../http-status';
import { optionNames, subprotocols, webSocketUrl, type WebSocketSenderOptions } from './handshake';
import { SocketLink, socketOptions } from './socket-link';
import { allocate } from './spare-buffers';
import { linkOver } from './standard-client';

export type { WebSocketSenderOptions };

const REFUSALS: Record<number, ErrorCode | undefined> = {
  401: 'unauthorized',
  403: 'unauthorized',
  431: 'too_large',
};
// The statuses with which servers answer a GET that they do not treat as an upgrade.
const AS_PLAIN_HTTP = [200, 405, 426];
const NO_UPGRADE =
  'It did not upgrade. Is a WebSocket receiver there? A proxy on the way must pass on the Upgrade and Connection headers.';

/** Carries calls to a WebSocket receiver, and reconnects when the link is lost. */
export class WebSocketDispatcher extends WireDispatcher {
  constructor(url: string | URL, options: WebSocketSenderOptions = {}) {
    const address = webSocketUrl(url);
    const connect = (events: LinkEvents, signal: AbortSignal) =>
      open(address, options, events, signal);
    super({ binary: true, network: true, allocate, optionNames, connect }, options);
  }
}

/**
 * Creates a sender to the WebSocket receiver at `url`. The sender connects in the background.
 *
 * @example
 * ```ts
 * const sender = webSocketSender('ws://localhost:8080');
 * const user = await sender.submit(new GetUser(7));
 * ```
 */
export function webSocketSender(
  url: string | URL,
  options?: WebSocketSenderOptions,
): Sender & AsyncDisposable {
  return new MessageSender(new WebSocketDispatcher(url, options));
}

async function open(
  url: string,
  options: WebSocketSenderOptions,
  events: LinkEvents,
  signal: AbortSignal,
) {
  const [protocols, headers] = await Promise.all([subprotocols(options), fresh(options.headers)]);
  signal.throwIfAborted();
  if ('Bun' in globalThis) {
    // Bun puts a WebSocket of its own in the place of `ws`, with no socket under it.
    const init = { protocols, headers, tls: options.tls };
    return linkOver(new globalThis.WebSocket(url, init as never), events, signal);
  }
  const limits = socketOptions(settingsOf(options, {}));
  const webSocket = new WebSocket(url, protocols, { ...options.tls, ...limits, headers });
  signal.addEventListener('abort', () => webSocket.terminate());
  return new Promise<Link>((resolve, reject) => {
    let socket: Duplex;
    webSocket
      .on('error', (error: NodeJS.ErrnoException) => reject(new Error(error.message || error.code)))
      .on('unexpected-response', (_, { statusCode = 0 }) => {
        const advice = AS_PLAIN_HTTP.includes(statusCode) ? NO_UPGRADE : adviceOnStatus(statusCode);
        events.closed(`the server answered HTTP ${statusCode}. ${advice}`, {
          refusal: REFUSALS[statusCode],
        });
      })
      .on('upgrade', (response) => (socket = response.socket))
      .on('open', () => {
        const link = new SocketLink(webSocket, socket);
        link.reportTo(events, limits.maxPayload);
        resolve(link);
      });
  });
}
