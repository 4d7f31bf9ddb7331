// Shows that the heap stays flat over a million calls, and over 2,000 connections. Run it with --expose-gc.
import assert from 'node:assert/strict';
import { Configurator, Retry, Timeout } from '../dist/node/index.mjs';
import { webSocketSender } from '../dist/node/transports/websocket/index.mjs';
import { webSocketReceiver } from '../dist/node/transports/websocket/server.mjs';
import { expectFlatHeap } from './support/heap.mjs';

class Echo {
  constructor(value) {
    this.value = value;
  }
}

const receiver = webSocketReceiver({ port: 0 });
receiver.configure(
  Configurator.receiver()
    .message(Echo)
    .handle(async ({ value }) => value),
);
const { url } = await receiver.ready;

const sender = webSocketSender(url);
sender.use(Retry());
sender.use(Timeout(10_000));
const { signal } = new AbortController();

await expectFlatHeap('1,000,000 calls', async () => {
  const caller = async () => {
    for (let n = 0; n < 1000; n++) assert.equal(await sender.submit(new Echo(n), { signal }), n);
  };
  await Promise.all(Array.from({ length: 100 }, caller));
});

await expectFlatHeap('2,000 connections', async () => {
  for (let n = 0; n < 200; n++) {
    const client = webSocketSender(url);
    assert.equal(await client.submit(new Echo(n)), n);
    await client.close();
  }
});

await sender.close();
await receiver.close();
