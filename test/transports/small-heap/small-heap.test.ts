import { request as httpRequest } from 'node:http';
import { join } from 'node:path';
import { expect } from 'chai';
import { httpSender } from '../../../transports/http';
import { webSocketSender } from '../../../transports/websocket';
import { afterThis, closing } from '../../support/cleanup';
import { collect, range, until } from '../../support/expectations';
import { bundle, start } from '../../support/programs';
import { proxyTo } from '../../support/proxy';
import { rawSocket } from '../../support/websocket';

const MIB = 2 ** 20;

class Text {
  letter = 'x';
}
class Bytes {}
class Items {}
class Waiting {}
class Open {}
class Keep {
  constructor(readonly value) {}
}

let program;

/** Starts the server, and gives its port. */
function serveWithHeap(megabytes) {
  program ??= bundle(join(__dirname, 'server.ts'));
  // The young generation counts towards the heap's limit, from which the receiver takes its bounds.
  const sizes = [`--max-old-space-size=${megabytes}`, `--max-semi-space-size=${megabytes / 16}`];
  const server = start(process.execPath, [...sizes, program]);
  afterThis(() => server.kill());
  return server.line();
}

// Each load is more than this heap holds. Its limit is 76 MiB, so maxTotalBytes is 19 MiB, one sender
// may have four calls of 1 MiB in flight, and unread replies may reach 152 MiB.
describe('a default receiver with a heap of 64 MB', function () {
  this.timeout(60_000);
  let port, control;

  beforeEach(async () => {
    port = await serveWithHeap(64);
    control = connect();
  });

  // The server greets nobody while it encodes its replies, which takes long on a shared core.
  const patient = { reconnect: false, handshakeTimeout: 50_000, offlineTimeout: 50_000 };
  const connect = () => closing(webSocketSender(`ws://127.0.0.1:${port}`, patient));
  const connectHttp = () => closing(httpSender(`http://127.0.0.1:${port}`));
  const codeOf = (call) =>
    call.then(
      () => 'ok',
      (error) => error.code,
    );

  const untilWaiting = (count) =>
    until(async () => (await control.submit(new Waiting())) === count);

  /** Lets the handlers answer all at once, when so many are waiting. */
  async function openAt(count) {
    await untilWaiting(count);
    await control.submit(new Open());
  }
  const expectAlive = async () => expect(await connect().submit(new Waiting())).to.be.a('number');

  for (const [kind, ask] of Object.entries({
    texts: (sender) => sender.submit(new Text()),
    'runs of bytes': (sender) => sender.submit(new Bytes()),
    items: async (sender) => (await collect(sender.stream(new Items())))[0],
  })) {
    it(`gives one reader 75 ${kind} of 1 MiB that are made at once`, async () => {
      let held;
      const proxy = await proxyTo(Number(port), async (chunk, to) => (await held, to.write(chunk)));
      const sender = closing(webSocketSender(proxy.url, patient));
      const lengths = range(75).map(async () => (await ask(sender)).length);
      await untilWaiting(75);
      // Nothing is read until all are made, or a quick reader would leave the server none to keep.
      await (held = openAt(75).then(expectAlive));
      expect(await Promise.all(lengths)).to.deep.equal(Array(75).fill(MIB));
    });
  }

  const request = (id, length = MIB) =>
    JSON.stringify({ jsonrpc: '2.0', id, method: 'Text', params: { letter: 'я', length } });

  it('outlives a WebSocket client that asks for 250 MB and reads none of it', async () => {
    const { socket } = await rawSocket(`ws://127.0.0.1:${port}`);
    socket.on('error', () => {}).pause();
    for (const id of range(125)) socket.send(request(id));
    await openAt(125);
    await expectAlive();
    socket.resume();
    await until(() => socket.readyState === socket.CLOSED);
  });

  it('outlives many WebSocket clients that read none of their short replies', async () => {
    for (const _ of range(20)) {
      const { socket } = await rawSocket(`ws://127.0.0.1:${port}`);
      socket.on('error', () => {}).pause();
      for (const id of range(140)) socket.send(request(id, 30_000));
    }
    await openAt(20 * 140);
    await expectAlive();
  });

  it('outlives HTTP clients that read nothing', async () => {
    // A batch's replies are on the heap several times over while they are joined, hence only 7 MiB.
    const body = `[${range(7).map((id) => request(id, MIB / 2))}]`;
    for (const _ of range(10)) {
      const options = {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        agent: false,
      };
      const post = httpRequest(`http://127.0.0.1:${port}`, options, (response) => response.pause());
      post.on('error', () => {}).end(body);
      afterThis(() => post.destroy());
    }
    await openAt(10 * 7);
    await expectAlive();
  });

  for (const [transport, connectOne] of Object.entries({ WebSocket: connect, HTTP: connectHttp })) {
    it(`refuses what 30 ${transport} clients send past its memory, and answers the rest`, async () => {
      const codes = [];
      const message = new Keep('x'.repeat(MIB));
      for (const sender of range(30).map(connectOne))
        for (const _ of range(3)) codeOf(sender.submit(message)).then((code) => codes.push(code));
      await until(async () => codes.length + (await control.submit(new Waiting())) === 90);
      await control.submit(new Open());
      await until(() => codes.length === 90);
      expect([...new Set(codes)]).to.deep.equal(['overloaded', 'ok']);
    });
  }

  it('outlives a client that cancels and calls again, while its handlers go on', async () => {
    const sender = connect();
    const message = new Keep('x'.repeat(MIB));
    const codes = new Set();
    for (const _ of range(30)) {
      const controller = new AbortController();
      const calls = range(3).map(() =>
        codeOf(sender.submit(message, { signal: controller.signal })),
      );
      await codeOf(sender.submit(new Waiting()));
      controller.abort();
      for (const code of await Promise.all(calls)) codes.add(code);
    }
    expect([...codes]).to.deep.equal(['cancelled', 'overloaded']);
    await expectAlive();
  });
});

// The default maxMessageBytes does not shrink with the heap, and these messages come close to it.
describe('a default receiver with a heap of 256 MB', function () {
  this.timeout(60_000);

  it('refuses one message that would fill the heap, whatever its shape', async () => {
    const port = await serveWithHeap(256);
    const fill = (item) => `[${`${item},`.repeat(15e6 / (item.length + 1) - 1)}${item}]`;
    const withNewKey = (n) => `{"k${n.toString(36)}":0}`;
    const SHAPES = [
      `${'['.repeat(7e6)}${']'.repeat(7e6)}`,
      fill('{}'),
      fill('[[[[]]]]'),
      fill('{"34":0}'),
      `[${range(15e6 / 12)
        .map(withNewKey)
        .join()}]`,
    ];
    for (const value of SHAPES) {
      const response = await fetch(`http://127.0.0.1:${port}`, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: `{"jsonrpc":"2.0","method":"Keep","params":{"value":${value}},"id":"last"}`,
      });
      const { id, error } = await response.json();
      expect([id, error.data.code], value.slice(0, 20)).to.deep.equal(['last', 'too_large']);
    }
  });
});
