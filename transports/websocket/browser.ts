import { MessageSender } from '../../core/calls/message-sender';
import type { Sender } from '../../core/pipeline/types';
import { WireDispatcher } from '../../core/wire/wire-dispatcher';
import { optionNames, type WebSocketSenderOptions } from './handshake';
import { connectorTo } from './standard-client';

/**
 * The browser's version of the dispatcher in `index.ts`, which bundlers pick by the `browser`
 * condition.
 */
export class WebSocketDispatcher extends WireDispatcher {
  constructor(url: string | URL, options: WebSocketSenderOptions = {}) {
    const connect = connectorTo(url, options);
    super({ binary: true, network: true, optionNames, connect }, options);
  }
}

/**
 * Creates a sender to the WebSocket receiver at `url`. The sender connects in the background.
 *
 * @example
 * ```ts
 * const user = await webSocketSender('/calls').submit(new GetUser(7));
 * ```
 */
export function webSocketSender(
  url: string | URL,
  options?: WebSocketSenderOptions,
): Sender & AsyncDisposable {
  return new MessageSender(new WebSocketDispatcher(url, options));
}
