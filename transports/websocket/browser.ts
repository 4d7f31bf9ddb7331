import { MessageSender } from '../../core/calls/message-sender';
import type { Sender } from '../../core/pipeline/types';
import type { LinkEvents } from '../../core/wire/link';
import { WireDispatcher } from '../../core/wire/wire-dispatcher';
import { linkOver } from './standard-link';
import { optionNames, subprotocols, webSocketUrl, type WebSocketSenderOptions } from './handshake';

/**
 * The browser's version of the dispatcher in `index.ts`, which bundlers pick by the `browser`
 * condition.
 */
export class WebSocketDispatcher extends WireDispatcher {
  constructor(url: string | URL, options: WebSocketSenderOptions = {}) {
    const address = webSocketUrl(url);
    if (options.headers) throw new TypeError('A browser cannot send headers here. Use `token`.');
    const connect = async (events: LinkEvents, signal: AbortSignal) => {
      const protocols = await subprotocols(options);
      if (signal.aborted) throw signal.reason;
      return linkOver(new WebSocket(address, protocols), events, signal);
    };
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
