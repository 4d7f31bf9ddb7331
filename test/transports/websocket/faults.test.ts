import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { Configurator, Idempotent, Retry } from '../../../index';
import { webSocketSender } from '../../../transports/websocket';
import { webSocketReceiver } from '../../../transports/websocket/server';
import { Act, Describe, Echo, Hold } from '../../behaviour/service';
import { closing } from '../../support/cleanup';
import { failure, range, until } from '../../support/expectations';
import { proxyTo, seeded } from '../../support/proxy';
import { HELLO, rawSocket, serveWebSocket } from '../../support/websocket';

const CALLS = 20_000;

/** Makes the calls through a proxy that drops, stalls and splits traffic, to a server that restarts. */
async function faultRun({ seed, isRetried, restartsAt }) {
  const random = seeded(seed);
  const runs = Array(CALLS).fill(0);
  const liveness = { pingInterval: 100, silenceTimeout: 400, handshakeTimeout: 1000 };
  const serve = (port) => {
    const receiver = closing(webSocketReceiver({ port, ...liveness, onError() {} }));
    if (isRetried) receiver.use(Idempotent());
    const handle = async ({ value }) => {
      runs[value]++;
      if (value % 3 === 0) await turn();
      return value;
    };
    receiver.configure(Configurator.receiver().message(Echo).handle(handle));
    return receiver;
  };
  let receiver = serve(0);
  const { port } = await receiver.ready;
  const faults = { drops: 0, stalls: 0 };
  const proxy = await proxyTo(port, async (chunk, to, drop) => {
    const [fate, cut] = [random(), Math.floor(random() * chunk.length)];
    to.write(chunk.subarray(0, cut));
    await turn();
    if (fate < 0.02) return drop(faults.drops++);
    // Only the heartbeat ends this stall.
    if (fate < 0.024) return new Promise(() => faults.stalls++);
    to.write(chunk.subarray(cut));
  });
  const sender = closing(
    webSocketSender(proxy.url, { ...liveness, reconnect: { delay: 1, maxDelay: 20 } }),
  );
  if (isRetried) sender.use(Retry(100));

  const outcomes = [];
  let issued = 0;
  async function caller() {
    while (issued < CALLS) {
      const n = issued++;
      if (restartsAt.includes(n))
        receiver = await receiver.close({ timeout: 0 }).then(() => serve(port));
      outcomes[n] = await sender.submit(new Echo(n)).catch((error) => error);
    }
  }
  await Promise.all(range(40).map(caller));
  expect(faults.drops).to.be.above(3);
  expect(faults.stalls).to.be.above(0);
  return { runs, outcomes };
}

describe('WebSocket under faults', function () {
  this.timeout(120_000);

  it('settles 20,000 calls, each with its own result, and runs none twice', async () => {
    const { runs, outcomes } = await faultRun({
      seed: 1,
      isRetried: false,
      restartsAt: [5000, 15_000],
    });
    const isSound = (outcome, n) =>
      outcome instanceof Error
        ? ['disconnected', 'unavailable'].includes(outcome.code) &&
          runs[n] <= Number(outcome.mayHaveRun)
        : outcome === n && runs[n] === 1;
    expect(range(CALLS).filter((n) => !isSound(outcomes[n], n))).to.deep.equal([]);
    expect(outcomes.filter((outcome) => outcome instanceof Error).length).to.be.within(
      1,
      CALLS / 2,
    );
  });

  it('runs each of 20,000 calls exactly once with Retry and Idempotent', async () => {
    const { runs, outcomes } = await faultRun({ seed: 2, isRetried: true, restartsAt: [] });
    expect(range(CALLS).filter((n) => outcomes[n] !== n || runs[n] !== 1)).to.deep.equal([]);
  });

  it('answers 100,000 calls that are submitted at once', async () => {
    const sender = (await serveWebSocket()).connect();
    const results = await Promise.all(range(100_000).map((n) => sender.submit(new Echo(n))));
    expect(results.filter((result, n) => result !== n)).to.deep.equal([]);
  });

  it('notices a pulled cable at both ends, though no socket closes', async () => {
    const liveness = { pingInterval: 50, silenceTimeout: 500 };
    const { port, saw } = await serveWebSocket(liveness);
    const proxy = await proxyTo(port);
    const pending = closing(webSocketSender(proxy.url, liveness)).submit(new Hold('a'));
    await saw('started a');
    proxy.isSilent = true;
    await failure(pending, 'disconnected', /silenceTimeout/);
    await saw('aborted a: disconnected');
  });

  describe('on a slow link', () => {
    const throttled = (port) =>
      proxyTo(port, (chunk, to) => sleep(chunk.length / 8000).then(() => to.write(chunk)));

    it('stays alive through a frame that outlasts silenceTimeout, in both directions', async () => {
      const liveness = { pingInterval: 100, silenceTimeout: 800 };
      const proxy = await throttled((await serveWebSocket(liveness)).port);
      const text = 'x'.repeat(12e6);
      expect(
        (await closing(webSocketSender(proxy.url, liveness)).submit(new Echo(text))).length,
      ).to.equal(text.length);
    });

    it('delivers the last replies before a close ends the link', async () => {
      const { port, receiver } = await serveWebSocket();
      const sender = closing(webSocketSender((await throttled(port)).url));
      let started = 0;
      receiver.use({
        handle: (request, next) => (
          ++started === 3 && receiver.close({ timeout: 60_000 }),
          next(request)
        ),
      });
      const texts = await Promise.all(
        range(3).map(() => sender.submit(new Act('returnText', 12e6))),
      );
      expect(texts.map((text) => text.length)).to.deep.equal([12e6, 12e6, 12e6]);
    });
  });

  it('paces a burst by the socket, whatever its characters weigh', async () => {
    const limits = { maxBytesInFlight: 2 ** 24, maxMessageBytes: 2 ** 21 };
    const sender = (await serveWebSocket(limits)).connect(limits);
    await sender.submit(new Echo());
    const text = '漢'.repeat(500_000);
    expect(
      await Promise.all(range(40).map(() => sender.submit(new Describe(text)))),
    ).to.have.length(40);
  });

  it('loses only the connection that sends a bad frame', async () => {
    const { url, connect, errors } = await serveWebSocket();
    const good = connect();
    await good.submit(new Echo());
    const bad = [
      (socket) => socket.send('{'),
      (socket) => socket.send('null'),
      (socket) => socket._socket.write(Buffer.from([0xff, 0xff, 0xff])),
    ];
    for (const send of bad) {
      const { socket, ask } = await rawSocket(url, ['callpost']);
      await ask(HELLO);
      send(socket);
      await until(() => socket.readyState === socket.CLOSED);
    }
    expect(errors).to.have.length(bad.length);
    expect(await good.submit(new Echo('fine'))).to.equal('fine');
  });

  describe('with a peer that never reads its socket', () => {
    const PING = '{"jsonrpc":"2.0","method":"rpc.ping"';
    const MIB = 2 ** 20;

    async function deafPeer(options?) {
      const served = await serveWebSocket(options);
      let started = 0;
      served.receiver.use({ handle: (request, next) => (started++, next(request)) });
      const { socket, ask } = await rawSocket(served.url, ['callpost']);
      await ask(HELLO);
      socket.pause();
      const witness = served.connect();
      const send = (message) => socket.send(JSON.stringify({ jsonrpc: '2.0', ...message }));
      const letServerRun = () => witness.submit(new Echo()).then(() => started--);
      return { ...served, socket, send, letServerRun, started: () => started };
    }
    const askForText = (id) => ({ id, method: 'Act', params: { act: 'returnText', value: MIB } });

    it('takes no more of its calls', async () => {
      const { send, letServerRun, started } = await deafPeer();
      for (const id of range(300)) await letServerRun(send(askForText(id)));
      expect(started()).to.be.below(40);
    });

    it('drops it after silenceTimeout', async () => {
      const { send, receiver } = await deafPeer({ pingInterval: 50, silenceTimeout: 500 });
      const [deaf] = receiver.peers;
      for (const id of range(30)) send(askForText(id));
      await until(() => !receiver.peers.includes(deaf));
    });

    it('sends it no more calls', async () => {
      const { receiver } = await deafPeer();
      const [{ sender }] = receiver.peers;
      const ask = () =>
        failure(sender.submit(new Echo('x'.repeat(MIB)), { timeout: 1 }), 'timeout');
      for (const _ of range(40)) await ask();
      expect((await ask()).mayHaveRun).to.equal(false);
    });

    it('stops its stream, whatever credit it gives', async () => {
      const { send, letServerRun, service } = await deafPeer();
      send({
        id: 1,
        method: 'Count',
        params: { to: 10_000, options: { size: 100_000 } },
        stream: true,
      });
      for (const _ of range(300))
        await letServerRun(send({ method: 'rpc.credit', params: { id: 1, count: 1e9 } }));
      expect(service.produced).to.be.below(400);
    });

    it('starts the calls of one frame only as their replies are read, and fails none', async () => {
      const { socket, letServerRun, started } = await deafPeer({ maxBytesInFlight: 4 * MIB });
      const lines = [];
      socket.on('message', (data) => lines.push(...String(data).split('\n')));
      socket.send(
        range(200)
          .map((id) => JSON.stringify(askForText(id)))
          .join('\n'),
      );
      await letServerRun();
      expect(started()).to.be.below(100);
      socket.resume();
      const replies = () => lines.filter((line) => !line.startsWith(PING));
      await until(() => replies().length === 200);
      expect(replies().filter((line) => line.length < MIB)).to.deep.equal([]);
    });
  });
});
