import { once } from 'node:events';
import { createServer } from 'node:http';
import { WebSocket, WebSocketServer } from 'ws';
import { Carry, load } from '../support/load.mjs';
import { PAYLOADS } from '../support/payloads.mjs';

const { echo } = PAYLOADS.nested;

export async function listen(server = createServer()) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { server, url: `ws://127.0.0.1:${server.address().port}` };
}

async function acceptSockets(onSocket) {
  const { server, url } = await listen();
  new WebSocketServer({ server }).on('connection', onSocket);
  return url;
}

async function openSocket(url) {
  const socket = new WebSocket(url);
  await once(socket, 'open');
  return socket;
}

export async function serveCallpost(configuration, settings) {
  const { webSocketReceiver } = await load('transports/websocket/server', settings);
  const receiver = webSocketReceiver({ port: 0 });
  receiver.configure(configuration);
  return (await receiver.ready).url;
}

export const openCallpost = async (url, settings) =>
  (await load('transports/websocket/index', settings)).webSocketSender(url);

export async function serveSocketIo(answer, options) {
  const { Server } = await import('socket.io');
  const { server, url } = await listen();
  new Server(server, options).on('connection', (socket) =>
    socket.on('echo', async (value, reply) => reply(await answer(value))),
  );
  return url;
}

export async function openSocketIo(url) {
  const socket = (await import('socket.io-client')).io(url, {
    transports: ['websocket'],
    forceNew: true,
  });
  return (value) => socket.emitWithAck('echo', value);
}

export async function serveTrpc(proceduresOf) {
  const t = (await import('@trpc/server')).initTRPC.create();
  const { applyWSSHandler } = await import('@trpc/server/adapters/ws');
  const { server, url } = await listen();
  applyWSSHandler({
    wss: new WebSocketServer({ server }),
    router: t.router(proceduresOf(t.procedure.input((input) => input))),
  });
  return url;
}

export async function openTrpc(url) {
  const { createTRPCClient, createWSClient, wsLink } = await import('@trpc/client');
  return createTRPCClient({ links: [wsLink({ client: createWSClient({ url, WebSocket }) })] });
}

const birpcOver = (socket) => ({
  post: (text) => socket.send(text),
  on: (receive) => socket.on('message', receive),
  serialize: JSON.stringify,
  deserialize: JSON.parse,
});

/** `open(url)` gives the function that makes a call on one connection. */
const contender = (serve, open) => ({
  serve,
  async connect(settings) {
    const { address, clients = 1, payload = 'nested' } = settings;
    const { make, check } = PAYLOADS[payload];
    const connections = [];
    while (connections.length < clients) connections.push(await open(address, settings));
    return { call: (n, lane) => connections[lane % clients](make(n)), check };
  },
});

export default {
  callpost: contender(
    async (settings) => {
      const { Configurator } = await load('index', settings);
      return serveCallpost(Configurator.receiver().message(Carry).handle(echo), settings);
    },
    async (url, settings) => {
      const sender = await openCallpost(url, settings);
      // The other contenders are connected before their first call too.
      await new Promise((resolve) => sender.onStateChange(resolve));
      return (value) => sender.submit(new Carry(value));
    },
  ),
  'rpc-websockets': contender(
    async () => {
      const { server, url } = await listen();
      new (await import('rpc-websockets')).Server({ server }).register('echo', echo);
      return url;
    },
    async (url) => {
      const client = new (await import('rpc-websockets')).Client(url);
      await once(client, 'open');
      return (value) => client.call('echo', value);
    },
  ),
  birpc: contender(
    async () => {
      const { createBirpc } = await import('birpc');
      return acceptSockets((socket) => createBirpc({ echo }, birpcOver(socket)));
    },
    async (url) => (await import('birpc')).createBirpc({}, birpcOver(await openSocket(url))).echo,
  ),
  'socket.io': contender(() => serveSocketIo(echo), openSocketIo),
  capnweb: contender(
    async () => {
      globalThis.WebSocket ??= WebSocket;
      const { RpcTarget, newWebSocketRpcSession } = await import('capnweb');
      class Api extends RpcTarget {
        echo(value) {
          return echo(value);
        }
      }
      return acceptSockets((socket) => newWebSocketRpcSession(socket, new Api()));
    },
    async (url) => {
      globalThis.WebSocket ??= WebSocket;
      const api = (await import('capnweb')).newWebSocketRpcSession(await openSocket(url));
      return (value) => api.echo(value);
    },
  ),
  tRPC: contender(
    () => serveTrpc((procedure) => ({ echo: procedure.query(({ input }) => echo(input)) })),
    async (url) => (await openTrpc(url)).echo.query,
  ),
};
