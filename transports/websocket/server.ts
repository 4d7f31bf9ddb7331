import { MessageReceiver } from '../../core/calls/message-receiver';
import type { Receiver } from '../../core/pipeline/types';
import { WireObserver } from '../../core/wire/wire-observer';
import type { IdentityOf } from '../access-control';
import { WebSocketListener, type WebSocketReceiverOptions } from './listener';
import type { WebSocketAddress } from './own-server';

export type { Credentials } from '../access-control';
export type { WebSocketAddress, WebSocketReceiverOptions };

/** Receives calls over WebSocket from callpost senders, and from any JSON-RPC 2.0 client. */
export class WebSocketObserver extends WireObserver<WebSocketAddress> {
  constructor(options: WebSocketReceiverOptions) {
    super(new WebSocketListener(options), options);
  }
}

/**
 * Creates a receiver on a port of its own, or on a path of your HTTP server.
 *
 * @example
 * ```ts
 * const receiver = webSocketReceiver({ port: 8080 });
 * receiver.configure(handlers);
 * const { url } = await receiver.ready;
 * ```
 */
export function webSocketReceiver<Verdict = unknown>(
  options: WebSocketReceiverOptions<Verdict>,
): Receiver<WebSocketAddress, IdentityOf<Verdict>> & AsyncDisposable {
  return new MessageReceiver(new WebSocketObserver(options));
}
