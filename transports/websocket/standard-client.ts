import type { Link } from '../../core/wire/link';
import { subprotocols, webSocketUrl, type WebSocketSenderOptions } from './handshake';
import { StandardLink, type SocketEvents } from './standard-link';

/** Checks a sender's arguments, and returns the function that opens its links with the web's WebSocket. */
export function connectorTo(url: string | URL, options: WebSocketSenderOptions) {
  const address = webSocketUrl(url);
  if (options.headers) throw new TypeError('A browser cannot send headers here. Use `token`.');
  return async (events: SocketEvents, signal: AbortSignal): Promise<Link> => {
    const protocols = await subprotocols(options);
    if (signal.aborted) throw signal.reason;
    return linkOver(new WebSocket(address, protocols), events, signal);
  };
}

/** Resolves to a client's link once its socket has opened. */
export function linkOver(socket: WebSocket, events: SocketEvents, signal: AbortSignal) {
  // Only a browser withholds the reason. The query is left out, since it may hold a secret.
  socket.onerror = ({ message = "Only the browser's console says why." }: Partial<ErrorEvent>) =>
    events.closed(`${socket.url.split('?')[0]} did not open. ${message}`);
  const link = new StandardLink(socket, events);
  signal.addEventListener('abort', () => link.close());
  return new Promise<Link>((resolve) => {
    socket.onopen = () => {
      socket.onerror = () => {};
      resolve(link);
    };
  });
}
