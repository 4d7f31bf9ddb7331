import { STATUS_CODES, type IncomingMessage, type Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { Server as TlsServer } from 'node:tls';
import { getOrCreate } from '../../core/util/collections';
import { handle, type Handle } from '../../core/util/handle';
import { processWide } from '../../core/util/process-wide';

/** Takes over the socket of an upgrade request. */
export type UpgradeHandler = (request: IncomingMessage, socket: Duplex, head: Buffer) => void;

interface Router {
  /** The handlers by path. The key `undefined` serves every other path. */
  readonly handlers: Map<string | undefined, UpgradeHandler>;
  readonly listener: UpgradeHandler;
}

const routers = processWide('upgrades', () => new WeakMap<Server, Router>());

/**
 * Handles a server's WebSocket upgrades on one path, and leaves other upgrades to the server's
 * other listeners.
 */
export function onUpgrade(
  server: Server,
  path: string | undefined,
  handler: UpgradeHandler,
): Handle {
  const { handlers, listener } = getOrCreate(routers, server, () => routerOf(server));
  if (handlers.has(path))
    throw new TypeError('Two receivers on one server each need their own path.');
  if (handlers.size === 0) server.on('upgrade', listener);
  handlers.set(path, handler);
  return handle(() => {
    handlers.delete(path);
    if (handlers.size === 0) server.off('upgrade', listener);
  });
}

function routerOf(server: Server): Router {
  const handlers: Router['handlers'] = new Map();
  const isAlone = () => handlers.size > 0 && server.listenerCount('upgrade') === 1;
  const listener: UpgradeHandler = (request, socket, head) => {
    const handler = handlers.get(request.url?.split('?', 1)[0]) ?? handlers.get(undefined);
    if (handler && isWebSocket(request)) return handler(request, socket, head);
    if (!isAlone()) return;
    if (isWebSocket(request)) turnAway(socket, 404, 'no receiver is on this path.');
    else serveWithoutUpgrade(server, request, socket, head);
  };
  // From Node 24.9 on, a server asks which requests are upgrades.
  const asking = server as { shouldUpgradeCallback?: (request: IncomingMessage) => boolean };
  const shouldUpgrade = asking.shouldUpgradeCallback?.bind(server);
  if (shouldUpgrade) {
    asking.shouldUpgradeCallback = (request) =>
      (isWebSocket(request) || !isAlone()) && shouldUpgrade(request);
  }
  return { handlers, listener };
}

function isWebSocket({ headers }: IncomingMessage): boolean {
  return headers.upgrade?.toLowerCase() === 'websocket';
}

/**
 * Hands an upgrade request back to the server as an ordinary request. Any `upgrade` listener takes
 * every upgrade offer away from the server, even the HTTP/2 offers of Java and curl.
 */
function serveWithoutUpgrade(
  server: Server,
  request: IncomingMessage,
  socket: Duplex,
  head: Buffer,
): void {
  const { method, url, httpVersion, rawHeaders } = request;
  const fields = rawHeaders.flatMap((name, index) =>
    index % 2 === 0 && !/^upgrade$/i.test(name) ? `${name}: ${rawHeaders[index + 1]}\r\n` : [],
  );
  const start = `${method} ${url} HTTP/${httpVersion}\r\n${fields.join('')}\r\n`;
  socket.unshift(Buffer.concat([Buffer.from(start, 'latin1'), head]));
  server.emit(server instanceof TlsServer ? 'secureConnection' : 'connection', socket);
}

/** Answers an upgrade request with an HTTP error. */
export function turnAway(socket: Duplex, status: number, text: string): void {
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    'Content-Type: text/plain; charset=utf-8',
    `Content-Length: ${Buffer.byteLength(text)}`,
  ];
  socket.on('error', () => socket.destroy());
  socket.end(`${head.join('\r\n')}\r\n\r\n${text}`, () => socket.destroy());
}
