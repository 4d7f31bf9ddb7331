import { expect } from 'chai';
import { Configurator, Idempotent, MessageReceiver, Timeout, WireObserver } from '../../../index';
import { Act, Echo, Linger, Service } from '../../behaviour/service';
import { afterThis, closing, fakeClock } from '../../support/cleanup';
import { range, until } from '../../support/expectations';
import { never } from '../../support/local';
import { settle } from '../../support/memory-link';
import { HELLO } from '../../support/websocket';

const MIB = 2 ** 20;

/** A receiver whose peers read only when the test says so. */
function receiverWith(options, configuration = new Service(() => {}).configuration()) {
  const errors = [];
  let acceptor;
  const transport = { binary: true, listen: (given) => void (acceptor = given) };
  const observer = new WireObserver(transport, {
    onError: (error) => errors.push(error),
    ...options,
  });
  const receiver = closing(new MessageReceiver(observer));
  receiver.configure(configuration);

  function connect() {
    let [unread, lastId] = [[], 0];
    const peer = {
      frames: [],
      replies: () =>
        peer.frames
          .flatMap((frame) => (typeof frame === 'string' ? frame.split('\n') : []))
          .map((line) => JSON.parse(line))
          .filter(({ id }) => id),
      call(message) {
        const method = message.constructor.name;
        peer.events.frame(
          JSON.stringify({ jsonrpc: '2.0', id: ++lastId, method, params: message }),
        );
        return lastId;
      },
      cancel: (id) => peer.events.frame(JSON.stringify({ method: 'rpc.cancel', params: { id } })),
      async read() {
        await settle();
        peer.frames.push(...unread);
        unread = [];
        peer.events.drained();
      },
      async ask(message) {
        const id = peer.call(message);
        await peer.read();
        return peer.replies().find((reply) => reply.id === id);
      },
    };
    peer.events = acceptor.accept({
      send: (frame) => unread.push(frame),
      unsent: () => unread.reduce((sum, { length }) => sum + length, 0),
      close: () => (peer.isDropped = true),
    });
    peer.events.frame(HELLO);
    return peer;
  }
  return { receiver, connect, errors };
}

/** Replies come a moment after their calls, when all have started. */
const later = { handle: async (request, next) => next(await request) };

function askForMebibytes(peer, count) {
  for (const _ of range(count)) peer.call(new Act('returnText', MIB));
}

describe("a receiver's memory", () => {
  it('under pressure drops the peer that does not read, and not the one that reads slowly', async () => {
    const clock = fakeClock();
    const { receiver, connect, errors } = receiverWith({ maxTotalBytes: 8 * MIB });
    receiver.use(later);
    const [deaf, slow] = [connect(), connect()];
    askForMebibytes(deaf, 10);
    askForMebibytes(slow, 30);
    for (const _ of range(20)) {
      await slow.read();
      await clock.tickAsync(4000);
    }
    expect([deaf.isDropped, slow.isDropped]).to.deep.equal([true, undefined]);
    expect(slow.replies().map(({ id, result }) => [id, result.length])).to.deep.equal(
      range(30).map((n) => [n + 1, MIB]),
    );
    expect(errors.map(({ message }) => /dropped.*maxTotalBytes/.test(message))).to.deep.equal([
      true,
    ]);
    expect(clock.countTimers()).to.equal(0);
  });

  it('drops nobody while there is room, however long they pause', async () => {
    const clock = fakeClock();
    const paused = receiverWith({ maxTotalBytes: 8 * MIB }).connect();
    askForMebibytes(paused, 4);
    await clock.tickAsync(3_600_000);
    for (const _ of range(4)) await paused.read();
    expect(paused.replies()).to.have.length(4);
  });

  it('under pressure starts the calls of a peer one by one, and waits for none for long', async () => {
    const clock = fakeClock();
    const started = [];
    const service = new Service((event) => started.push(event));
    const { receiver, connect } = receiverWith({ maxTotalBytes: 4 * MIB }, service.configuration());
    receiver.use(later);
    const [deaf, other] = [connect(), connect()];
    askForMebibytes(deaf, 6);
    await settle();
    for (const name of 'abcd') other.call(new Linger(name));
    await settle();
    expect(started).to.deep.equal(['started a']);
    service.release('a');
    await settle();
    expect(started).to.deep.equal(['started a', 'started b']);
    await clock.tickAsync(100);
    expect(started).to.have.length(3);
    other.call(new Linger('e'));
    deaf.events.closed();
    await clock.tickAsync(100);
    expect(started).to.have.length(5);
  });

  it('keeps an attachment next to its message while frames wait', async () => {
    const { receiver, connect } = receiverWith({});
    receiver.use({
      handle: async ({ data }) => ({ data: new Uint8Array(3 * MIB).fill(data.value) }),
    });
    const peer = connect();
    for (const n of range(4)) peer.call(new Echo(n));
    const reads = [];
    for (const _ of range(4)) reads.push((await peer.read(), typeof peer.frames.at(-1)));
    expect(reads).to.deep.equal(Array(4).fill('string'));
    expect(
      peer.frames.slice(1).map((frame) => (frame.buffer ? frame[0] : JSON.parse(frame).id)),
    ).to.deep.equal([0, 1, 1, 2, 2, 3, 3, 4]);
  });

  it('counts a message that has partly arrived, and drops only the peers that stop sending it', async () => {
    const clock = fakeClock();
    const { connect } = receiverWith({ maxTotalBytes: MIB });
    const [stopped, attaching, slow] = [connect(), connect(), connect()];
    stopped.events.arriving(MIB);
    attaching.events.frame(new Uint8Array(MIB));
    slow.events.arriving(MIB);
    for (const _ of range(30)) {
      slow.events.arriving(20_000);
      await clock.tickAsync(1000);
    }
    expect([stopped, attaching, slow].map(({ isDropped }) => !!isDropped)).to.deep.equal([
      true,
      true,
      false,
    ]);
  });

  it('lets the calls that wait for their reader finish while it closes', async () => {
    const { receiver, connect } = receiverWith({});
    const peer = connect();
    askForMebibytes(peer, 10);
    const closed = receiver.close({ timeout: 60_000 });
    await until(async () => (await peer.read(), peer.isDropped));
    await Promise.all([closed, peer.read()]);
    expect(peer.replies().map(({ result }) => result?.length)).to.deep.equal(Array(10).fill(MIB));
  });

  describe('counts a handler that goes on after its call has ended', () => {
    const ballast = 'x'.repeat(600_000);

    for (const [title, interceptors] of Object.entries({
      'under a Timeout': () => [Timeout(10)],
      'under Idempotent': () => [Timeout(10), Idempotent()],
    })) {
      it(title, async () => {
        const clock = fakeClock();
        const service = new Service(() => {});
        const { receiver, connect } = receiverWith({ maxTotalBytes: MIB }, service.configuration());
        for (const interceptor of interceptors()) receiver.use(interceptor);
        const peer = connect();
        peer.call(new Linger('a', ballast));
        await clock.tickAsync(10);
        expect((await peer.ask(new Echo(ballast))).error.data.v.code).to.equal('overloaded');
        service.release('a');
        await settle();
        expect((await peer.ask(new Echo(ballast))).result).to.equal(ballast);
      });
    }

    it('but not one that can never end, once it is collected', async () => {
      const handlers = Configurator.receiver()
        .message(Linger)
        .handle(never)
        .message(Echo)
        .handle(() => 1);
      const peer = receiverWith({ maxTotalBytes: MIB }, handlers).connect();
      peer.cancel(peer.call(new Linger('a', ballast)));
      await until(
        async () => (globalThis.gc(), (await peer.ask(new Echo(ballast))).result === 1),
        'room',
        20,
      );
    });
  });

  it('refuses deep nesting without parsing it, at either end', async () => {
    const { parse } = JSON;
    const parsed = [];
    JSON.parse = (text) => (parsed.push(text), parse(text));
    afterThis(() => (JSON.parse = parse));
    const { receiver, connect } = receiverWith({});
    const peer = connect();
    const deep = `${'['.repeat(50_000)}${']'.repeat(50_000)}`;
    peer.events.frame(`{"jsonrpc":"2.0","id":1,"method":"Echo","params":{"value":${deep}}}`);
    const asked = receiver.peers[0].sender.submit(new Echo()).catch((error) => error);
    peer.events.frame(`{"jsonrpc":"2.0","id":1,"result":${deep}}`);
    await peer.read();
    expect(peer.replies()[0].error.message).to.include('maxDepth (128)');
    expect(await asked).to.include({ code: 'too_large', mayHaveRun: true });
    expect([HELLO, deep].map((part) => parsed.some((text) => text.includes(part)))).to.deep.equal([
      true,
      false,
    ]);
  });

  it('takes a long value of just maxDepth, whatever its tags add', async () => {
    const wrap = (inner) => ({ $cp: 'Set', v: [inner] });
    const value = range(127).reduce(wrap, 'x'.repeat(50_000));
    const reply = await receiverWith({}).connect().ask(new Echo(value));
    expect(reply.result).to.deep.equal(value);
  });
});
