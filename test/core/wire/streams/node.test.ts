// Streams as values, where they meet Node: its own streams, its files and its async context.
import { AsyncLocalStorage } from 'node:async_hooks';
import {
  createReadStream,
  createWriteStream,
  openAsBlob,
  readFileSync,
  writeFileSync,
} from 'node:fs';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { expect } from 'chai';
import {
  Configurator,
  Idempotent,
  MessagingError,
  Retry,
  defineCall,
  defineStream,
} from '../../../../index';
import { digest, digestOf, sourceOf } from '../../../behaviour/files';
import { collect, deferred, failure, range, rejection, until } from '../../../support/expectations';
import { localPair } from '../../../support/local';
import { handDriven } from '../../../support/memory-link';
import { scratchFolder } from '../../../support/programs';
import { describeEachTransport } from '../../../support/transports';
import { listen, rawSocket, serveWebSocket } from '../../../support/websocket';

const Act = defineCall('act');
const Items = defineStream('items');
class Part {
  constructor(readonly body) {}
}
const acting = (handler) => Configurator.receiver().message(Act).handle(handler);

function linked(handler, options?) {
  const pair = handDriven(options);
  pair.wire.isAutomatic = true;
  pair.receiver.configure(acting(handler));
  return { ...pair, act: (fields?) => pair.sender.submit(new Act(fields)) };
}

function fileOf(content) {
  const path = join(scratchFolder(), 'file');
  writeFileSync(path, content);
  return path;
}

describeEachTransport("Node's streams", (open, name) => {
  it('carry a file there and back, each source in the context of its owner', async () => {
    const [storage, seen] = [new AsyncLocalStorage(), new Set()];
    const content = Buffer.from(range(300_000));
    const [from, to] = [fileOf(content), fileOf('')];
    async function* noting(owner, stream) {
      for await (const chunk of stream)
        yield (seen.add(`${owner} in ${storage.getStore()}`), chunk);
    }
    const { connect } = await open(
      acting(async ({ body, again }) => {
        await pipeline(body, createWriteStream(to));
        await digest(again);
        return { body: createReadStream(to) };
      }),
    );
    const sender = connect();
    const message = new Act({ body: createReadStream(from), again: noting('caller', [content]) });
    const { body } = await storage.run('caller', () => sender.submit(message));
    expect(Buffer.concat(await collect(body)).equals(content)).to.equal(true);
    if (name !== 'in process') expect([...seen]).to.deep.equal(['caller in caller']);
  });
});

describe('a stream as a value', () => {
  it("is read in its handler's async context, and may be the whole result", async () => {
    const storage = new AsyncLocalStorage();
    const pull = (controller) => controller.enqueue(storage.getStore());
    const { act } = linked(() => {
      storage.enterWith('handler');
      return new ReadableStream({ pull }, { highWaterMark: 0 });
    });
    const reader = (await storage.run('caller', act)).getReader();
    expect((await storage.run('reader', () => reader.read())).value).to.equal('handler');
  });

  it('fails its read, and not the process, if its file is missing', async () => {
    const missing = () => createReadStream(join(scratchFolder(), 'missing'));
    const { act } = linked(async ({ body }) => (body ? digest(body) : { body: missing() }), {
      receiverOptions: { maskErrors: true },
    });
    expect((await rejection(act({ body: missing() }))).code).to.equal('ENOENT');
    expect((await rejection(digest((await act()).body))).message).to.equal('internal error');
  });

  it('does not end the process if it fails behind an interceptor that waits', async () => {
    const missing = () => createReadStream(join(scratchFolder(), 'missing'));
    const failed = ({ body }) =>
      new Promise((resolve) => (body ? body.on('close', resolve) : resolve()));
    const { act, sender, receiver } = linked(({ body }) =>
      body ? digest(body) : { body: missing() },
    );
    sender.use({ submit: (request, next) => failed(request.data).then(() => next(request)) });
    receiver.use({
      handle: (request, next) =>
        next(request).then((response) => failed(response.data).then(() => response)),
    });
    expect((await rejection(act({ body: missing() }))).code).to.equal('ENOENT');
    expect((await rejection(digest((await act()).body))).code).to.equal('ENOENT');
  });

  it('gains one listener at most, if an interceptor keeps it out of each result', async () => {
    const feed = new Readable();
    const { act, receiver } = linked(() => ({ feed }));
    receiver.use({ handle: (request, next) => next(request).then(() => ({ data: 'stripped' })) });
    await Promise.all([act(), act()]);
    expect([feed.listenerCount('error'), feed.destroyed]).to.deep.equal([1, false]);
  });

  it("keeps what readline and a child's output emit before the first read", async () => {
    const lines = createInterface({ input: createReadStream(fileOf('a\nb\nc')) });
    const child = spawn(process.execPath, ['-p', '7']);
    const ended = Promise.all([once(lines, 'close'), once(child, 'exit')]);
    const { act } = linked(async ({ lines, output }) => {
      await ended;
      return [await collect(lines), `${Buffer.concat(await collect(output))}`];
    });
    expect(await act({ lines, output: child.stdout })).to.deep.equal([['a', 'b', 'c'], '7\n']);
  });

  it('is released, also inside an instance, if an interceptor fails the call after its handler', async () => {
    const source = sourceOf();
    const { act, receiver } = linked(() => ({ part: new Part(source.stream) }));
    receiver.use({
      handle: (request, next) => next(request).then(() => Promise.reject(new Error('No commit'))),
    });
    await rejection(act());
    expect(source.isReleased).to.equal(true);
  });

  it('is not retried from inside an instance, where it passes by reference', async () => {
    let runs = 0;
    const { sender } = localPair(
      acting(async ({ part }) => (await part.body.next(), Promise.reject(++runs))),
    );
    sender.use(Retry(2));
    const part = new Part(sourceOf({ kind: 'iterator' }).stream);
    expect(await rejection(sender.submit(new Act({ part })))).to.equal(1);
  });

  it("says that its call has run, whatever its source's own error says", async () => {
    const pull = () => Promise.reject(new MessagingError('unavailable', 'Of another call'));
    const wrapping = ({ body }) => digest(body).catch(() => Promise.reject(new Error('Wrapped')));
    const { act } = linked(wrapping, { receiverOptions: { maskErrors: true } });
    const body = new ReadableStream({ pull }, { highWaterMark: 0 });
    expect((await failure(act({ body }), 'unavailable', /another call/)).mayHaveRun).to.equal(true);
  });

  it('loses nothing to a listener that counts its progress', async () => {
    const body = Readable.from(
      range(50).map(() => Buffer.alloc(100)),
      { objectMode: false },
    );
    let counted = 0;
    body.on('data', ({ length }) => (counted += length));
    const { act } = linked(async ({ body }) => (await new Promise(setImmediate), digest(body)));
    expect([(await act({ body })).length, counted]).to.deep.equal([5000, 5000]);
  });

  it('is destroyed while it waits for data', async () => {
    const body = new Readable({ read() {} });
    body.push('first');
    await linked(async ({ body }) => void (await body.next())).act({ body });
    await until(() => body.destroyed);
  });

  it("leaves a server's request answerable, if that was sent and not wanted", async () => {
    const { act } = linked(() => 'not wanted');
    const { port } = await listen(async (body, response) => response.end(await act({ body })));
    const response = await fetch(`http://127.0.0.1:${port}`, { method: 'POST', body: 'text' });
    expect(await response.text()).to.equal('not wanted');
  });

  it("stays its owner's, where it passes by reference", async () => {
    const body = Readable.from(['kept']);
    const { sender } = localPair(acting((message) => message.body === body));
    expect(await sender.submit(new Act({ body }))).to.equal(true);
    expect(await collect(body)).to.deep.equal(['kept']);
  });

  it('is not closed with a message that cannot be sent, if it belongs to an entity', async () => {
    class Entity {
      save = () => {};
      feed = new Readable();
    }
    const [entity, part] = [new Entity(), new Part(new PassThrough())];
    await failure(linked(() => {}).act({ entity, part }), 'invalid', /entity.save/);
    expect([entity.feed.destroyed, part.body.destroyed]).to.deep.equal([false, false]);
  });

  it('can be passed on by a handler, and a cancel reaches its source', async () => {
    const source = sourceOf({ kind: 'iterator' });
    const far = linked(
      async ({ body }) => [(await body.next()).value.length, await body.return()][0],
    );
    expect(await linked((message) => far.act(message)).act({ body: source.stream })).to.equal(1000);
    await until(() => source.isReleased);
  });

  it('fails for a second reader, and so never looks empty', async () => {
    const { stream } = sourceOf({ kind: 'iterator', chunks: 2 });
    const { act } = linked(async ({ a, b }) => [await digest(a), await digest(b)]);
    await failure(act({ a: stream, b: stream }), 'invalid', /another reader/);
  });

  it('reaches the retry that joins an Idempotent run', async () => {
    const [started, gate] = [deferred(), deferred()];
    const { act, sender, receiver, wire } = linked(
      async () => (started.resolve(), await gate.promise, { body: sourceOf({ chunks: 2 }).stream }),
      { senderOptions: { reconnect: { delay: 0 } } },
    );
    let arrivals = 0;
    receiver.use({
      handle: (request, next) => (++arrivals === 2 && gate.resolve(), next(request)),
    });
    receiver.use(Idempotent());
    sender.use(Retry(1));
    const pending = act();
    await started.promise;
    wire.drop();
    expect(await digest((await pending).body)).to.deep.equal(await digestOf({ chunks: 2 }));
  });

  it('is released if its result cannot be read by the caller', async () => {
    const source = sourceOf();
    const { act } = linked(() => ({ deep: [[[1]]], body: source.stream }), {
      senderOptions: { maxDepth: 3 },
    });
    await failure(act(), 'too_large');
    await until(() => source.isReleased);
  });

  it('holds an item at a time for each reader, once the memory can spare no window', async () => {
    const sources = range(20).map(() => sourceOf({ size: 100_000 }));
    let reading = 0;
    const stall = async ({ body }) => (
      await body.getReader().read(),
      reading++,
      new Promise(() => {})
    );
    const { act } = linked(stall, { receiverOptions: { maxTotalBytes: 2 ** 23 } });
    for (const { stream } of sources) act({ body: stream }).catch(() => {});
    await until(() => reading === 20);
    expect(sources.reduce((sum, { pulled }) => sum + pulled, 0)).to.be.within(21, 40);
  });

  it('is refused past 1,000 in one value, and to a plain JSON-RPC client', async () => {
    const streams = range(1001).map(() => sourceOf({ kind: 'iterator' }).stream);
    await failure(linked(() => {}).act({ streams }), 'too_large', /streams\[1000\]/);
    const source = sourceOf();
    const { receiver, url } = await serveWebSocket();
    receiver.configure(
      acting(({ isBlob }) => ({ body: isBlob ? new Blob(['hi']) : source.stream })),
    );
    const { ask } = await rawSocket(url);
    const call = (params) => ask(JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'act', params }));
    expect((await call({})).error.message).to.match(/result.body" is a stream/);
    expect(source.isReleased).to.equal(true);
    expect((await call({ isBlob: true })).result).to.deep.equal({ body: 'aGk=' });
  });
});

describe('a Blob', () => {
  it('keeps its call in line, and is a snapshot with the rest of its message', async () => {
    const started = [];
    const { act, sender } = linked(({ n }) => void started.push(n));
    await act({ n: 0 });
    const message = new Act({ n: 1, blob: new Blob(['a']) });
    const pending = [sender.submit(message), act({ n: 2 })];
    message.n = 'changed';
    await Promise.all(pending);
    expect(started).to.deep.equal([0, 1, 2]);
  });

  it('crosses in an item and in a listed error', async () => {
    class Rejected extends Error {
      blob = new Blob(['why']);
    }
    const { sender, receiver, act } = linked(() => Promise.reject(new Rejected()));
    sender.configure(Configurator.sender().classes({ Rejected }));
    const blobs = () => ['a', 'b'].map((text) => new Blob([text]));
    receiver.configure(Configurator.receiver().classes({ Rejected }).message(Items).handle(blobs));
    const items = await collect(sender.stream(new Items()));
    expect(await Promise.all(items.map((blob) => blob.text()))).to.deep.equal(['a', 'b']);
    expect(await (await rejection(act())).blob.text()).to.equal('why');
  });

  it('fails only its own call, if its file has changed', async () => {
    const path = fileOf('before');
    const blob = await openAsBlob(path);
    writeFileSync(path, 'and afterwards');
    const { act } = linked(({ isWanted }) => (isWanted ? blob : readFileSync(path, 'utf8')));
    const [sent, other] = [act({ blob }), act()];
    expect((await failure(sent, 'invalid', /Blob that cannot be read/)).mayHaveRun).to.equal(false);
    expect(await other).to.equal('and afterwards');
    expect((await failure(act({ isWanted: true }), 'invalid')).mayHaveRun).to.equal(true);
  });
});
