import { MessageReceiver } from '../../core/calls/message-receiver';
import type { Receiver } from '../../core/pipeline/types';
import { WireObserver, type ReceiverOptions } from '../../core/wire/wire-observer';
import type { AccessOptions, IdentityOf } from '../access-control';
import { bunHandlers, type BunHandlers } from './bun-socket';
import type { StandardSocket } from './standard-link';
import { StandardListener } from './standard-listener';

export type { Credentials } from '../access-control';

/** A WebSocket receiver for a server that takes web requests. No member needs to be bound. */
export interface FetchReceiver<Identity = unknown> extends Receiver<void, Identity> {
  /** Upgrades a request on Bun, Deno or workerd. On Bun, the second argument is the server. */
  readonly fetch: (request: Request, server?: unknown) => Promise<Response>;
  /** The `websocket` option of `Bun.serve`. */
  readonly websocket: BunHandlers;
  /**
   * Takes a socket that you have accepted for `request`. If the request offers the subprotocol
   * `callpost`, your response must choose it.
   */
  readonly accept: (socket: StandardSocket, request: Pick<Request, 'url' | 'headers'>) => void;
}

/**
 * Creates a WebSocket receiver that uses nothing of Node, and opens no port.
 *
 * @example
 * ```ts
 * const receiver = webSocketReceiver();
 * receiver.configure(handlers);
 * export default { fetch: receiver.fetch };
 * ```
 */
export function webSocketReceiver<Verdict = unknown>(
  options: ReceiverOptions & AccessOptions<Verdict> = {},
): FetchReceiver<IdentityOf<Verdict>> & AsyncDisposable {
  const listener = new StandardListener(options);
  return Object.assign(new MessageReceiver(new WireObserver(listener, options)), {
    fetch: (request: Request, server?: unknown) => listener.fetch(request, server),
    websocket: bunHandlers(listener.maxPayload),
    accept: listener.accept.bind(listener),
  });
}
