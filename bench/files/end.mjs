// One end of one transport, in a process of its own: end.mjs <transport> <role> [address]
// The client answers the lines "up" and "down" with its figures, and the server any line with its memory.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { Worker, isMainThread, parentPort } from 'node:worker_threads';
import { WebSocket, WebSocketServer, createWebSocketStream } from 'ws';
import { load } from '../support/load.mjs';
import { chunks, drain, handlers, measure } from './service.mjs';

const connect = async (options) => (await import('@nats-io/transport-node')).connect(options);
const over = (sender) => (direction) => measure(sender, direction);
const bytesOf = (socket) =>
  createWebSocketStream(socket, { readableObjectMode: true }).on('error', () => {});
const pipeInto = (socket) => Readable.from(chunks()).pipe(bytesOf(socket), { end: false });

const TRANSPORTS = {
  'a bare ws pipe': {
    async serve() {
      const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
      server.on('connection', (socket, { url }) =>
        url === '/up' ? drain(bytesOf(socket)) : pipeInto(socket),
      );
      await once(server, 'listening');
      return `ws://127.0.0.1:${server.address().port}`;
    },
    connect: (address) => async (direction) => {
      const socket = new WebSocket(`${address}/${direction}`);
      const start = performance.now();
      if (direction === 'up') await once(pipeInto(socket) && socket, 'close');
      else await drain(bytesOf(socket));
      return { seconds: (performance.now() - start) / 1000 };
    },
  },
  WebSocket: {
    async serve() {
      const receiver = (await load('transports/websocket/server')).webSocketReceiver({ port: 0 });
      receiver.configure(handlers());
      return (await receiver.ready).url;
    },
    connect: async (url) => over((await load('transports/websocket/index')).webSocketSender(url)),
  },
  HTTP: {
    async serve() {
      const receiver = (await load('transports/http/index')).httpReceiver();
      receiver.configure(handlers());
      const server = createServer(receiver.listener).listen(0, '127.0.0.1');
      await once(server, 'listening');
      return `http://127.0.0.1:${server.address().port}`;
    },
    connect: async (url) => over((await load('transports/http/index')).httpSender(url)),
  },
  NATS: {
    async serve(servers) {
      const receiver = (await load('transports/nats/index')).natsReceiver(
        await connect({ servers }),
      );
      receiver.configure(handlers());
      await receiver.ready;
      return servers;
    },
    connect: async (servers) =>
      over((await load('transports/nats/index')).natsSender(await connect({ servers }))),
  },
  Worker: {
    connect: async () =>
      over((await load('transports/port/index')).portSender(new Worker(import.meta.filename))),
  },
};

if (isMainThread) {
  const [name, role, given] = process.argv.slice(2);
  const run = role === 'client' ? await TRANSPORTS[name].connect(given) : undefined;
  console.log(JSON.stringify({ address: run ? undefined : await TRANSPORTS[name].serve(given) }));
  for await (const direction of createInterface({ input: process.stdin })) {
    const figures = await run?.(direction);
    console.log(JSON.stringify({ ...figures, [role]: process.resourceUsage().maxRSS * 1024 }));
  }
  process.exit();
} else {
  (await load('transports/port/index')).portReceiver(parentPort).configure(handlers());
}
