// Each runtime upgrades a web Request in a way of its own.
import { isWorkerd } from '../../core/util/workerd';
import { BunSocket, type BunServer } from './bun-socket';
import type { StandardSocket } from './standard-link';

/** What a receiver needs of a runtime's server. */
export interface Runtime {
  addressOf(request: Request): string | undefined;
  /** There is no socket if the request is no valid handshake. */
  upgrade(request: Request, protocol?: string): { socket?: StandardSocket; response: Response };
}

declare const WebSocketPair: new () => Record<0 | 1, StandardSocket & { accept(): void }>;
declare const Deno: {
  upgradeWebSocket(request: Request): ReturnType<Runtime['upgrade']>;
};

const headersFor = (protocol?: string) =>
  protocol === undefined ? undefined : { 'Sec-WebSocket-Protocol': protocol };
const refusal = () => ({ response: new Response('The handshake is malformed.', { status: 400 }) });

const workerd: Runtime = {
  addressOf: () => undefined,
  upgrade(_, protocol) {
    const { 0: webSocket, 1: socket } = new WebSocketPair();
    socket.accept();
    const init = { status: 101, webSocket, headers: headersFor(protocol) };
    return { socket, response: new Response(null, init) };
  },
};

const deno = (info: { remoteAddr?: { hostname?: string } } | undefined): Runtime => ({
  addressOf: () => info?.remoteAddr?.hostname,
  upgrade(request, protocol) {
    try {
      const upgraded = Deno.upgradeWebSocket(request);
      // Deno's own `protocol` option fails on an offer with no space after its commas.
      if (protocol) upgraded.response.headers.set('Sec-WebSocket-Protocol', protocol);
      return upgraded;
    } catch {
      return refusal();
    }
  },
});

const bun = (server: BunServer): Runtime => ({
  addressOf: (request) => server.requestIP(request)?.address,
  upgrade(request, protocol) {
    const socket = new BunSocket();
    const isUpgraded = server.upgrade(request, { data: socket, headers: headersFor(protocol) });
    return isUpgraded ? { socket, response: new Response() } : refusal();
  },
});

/** The present runtime. `server` is the second argument that its server gave to `fetch`. */
export function runtimeOf(server: unknown): Runtime {
  if (isWorkerd()) return workerd;
  if ('Deno' in globalThis) return deno(server as object | undefined);
  if (typeof (server as Partial<BunServer> | undefined)?.upgrade === 'function')
    return bun(server as BunServer);
  throw new TypeError(
    'Bun' in globalThis
      ? 'On Bun, pass the server too: receiver.fetch(request, server).'
      : 'This runtime cannot upgrade a Request. In Node, use callpost/websocket/server.',
  );
}
