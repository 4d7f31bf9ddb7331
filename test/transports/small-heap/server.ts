// A WebSocket and an HTTP receiver with default options, for a process with a small heap.
import { createServer } from 'node:http';
import { Configurator } from '../../../index';
import { httpReceiver } from '../../../transports/http';
import { webSocketReceiver } from '../../../transports/websocket/server';

const gate = { waiting: [] };
const untilOpen = () => new Promise((resolve) => gate.waiting.push(resolve));

const HANDLERS = {
  Text: async ({ letter, length = 2 ** 20 }) => (await untilOpen(), letter.repeat(length)),
  Bytes: async () => (await untilOpen(), new Uint8Array(2 ** 20)),
  async *Items() {
    await untilOpen();
    yield 'x'.repeat(2 ** 20);
  },
  Keep: async (message) => (await untilOpen(), message.value.length),
  Waiting: () => gate.waiting.length,
  Open: () => gate.waiting.splice(0).map((open) => open()).length,
};

const handlers = Configurator.receiver();
for (const [type, handle] of Object.entries(HANDLERS))
  handlers.message(class {}, { type }).handle(handle);

const http = httpReceiver({ onError() {} });
const server = createServer(http.listener);
for (const receiver of [http, webSocketReceiver({ server, onError() {} })])
  receiver.configure(handlers);
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
