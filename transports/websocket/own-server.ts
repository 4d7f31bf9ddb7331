import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import { MessagingError } from '../../core/errors/messaging-error';

/** Where a WebSocket receiver listens. */
export interface WebSocketAddress {
  readonly port: number;
  /** What a sender on this machine connects to. */
  readonly url: string;
}

/** Opens a port that serves nothing but upgrades. */
export function openPort(port: number, host: string, patience: number): [Server, Promise<void>] {
  const headersTimeout = Math.ceil(Math.min(patience, 60_000));
  const server = createServer(
    { headersTimeout, connectionsCheckingInterval: 1000 },
    (_, response) => {
      response.writeHead(426, { Connection: 'close' }).end('This port serves only WebSocket.');
    },
  );
  const listening = new Promise<void>((resolve, reject) => {
    server.on('error', (cause: NodeJS.ErrnoException) => {
      const why =
        cause.code === 'EADDRINUSE' ? 'It is in use: free it, or choose another.' : cause.message;
      reject(
        new MessagingError('unavailable', `Cannot listen on port ${port} of ${host}. ${why}`, {
          cause,
        }),
      );
    });
    server.listen(port, host, resolve);
  });
  return [server, listening];
}

/** Resolves to a server's address, once the server is listening. */
export async function addressOf(server: Server, path = ''): Promise<WebSocketAddress> {
  if (!server.listening) await new Promise((resolve) => server.once('listening', resolve));
  const { address = '::', port = 0 } = server.address() as Partial<AddressInfo>;
  const isAny = address === '::' || address === '0.0.0.0';
  const host = isAny ? 'localhost' : address.includes(':') ? `[${address}]` : address;
  return { port, url: `${server instanceof TlsServer ? 'wss' : 'ws'}://${host}:${port}${path}` };
}
