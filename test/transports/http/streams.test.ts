import { createServer, request as forward } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import express from 'express';
import { httpSender } from '../../../transports/http';
import { Download, FileService, Upload, digest, digestOf, sourceOf } from '../../behaviour/files';
import { afterThis, closing, fakeClock } from '../../support/cleanup';
import { failure, until } from '../../support/expectations';
import { serveHttp } from '../../support/http';
import { listen } from '../../support/websocket';

async function serveFiles(options?, mount?) {
  const served = await serveHttp(options, mount);
  served.receiver.configure(new FileService((event) => served.events.push(event)).configuration());
  return served;
}

const FILE = { chunks: 5, size: 100_000 };

/** A proxy that reads a whole request before it passes on what `edit` makes of it, as nginx does. */
async function bufferingProxy(url, edit = (body) => body) {
  const proxy = createServer(async (request, response) => {
    const body = edit(await buffer(request));
    const headers = { 'content-type': request.headers['content-type'] };
    const upstream = forward(url, { method: 'POST', headers, agent: false }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    upstream.end(body);
  });
  return closing(httpSender(`http://127.0.0.1:${(await listen(undefined, proxy)).port}`));
}

describe('streams as values over HTTP', () => {
  const expectUpload = async (sender) =>
    expect(await sender.submit(new Upload({ body: sourceOf(FILE).stream }))).to.include(
      await digestOf(FILE),
    );

  it('pass a proxy that buffers the request', async () => {
    await expectUpload(await bufferingProxy((await serveFiles({ maxMessageBytes: 100_000 })).url));
  });

  it('pass a body parser, and a receiver that holds its headers', async () => {
    const mount = (listener) => express().use(express.raw({ type: '*/*', limit: '1mb' }), listener);
    await expectUpload((await serveFiles({}, mount)).connect());
    await expectUpload((await serveFiles({ holdHeaders: true })).connect());
  });

  it('fail if a proxy ends the request early', async () => {
    const { url, saw } = await serveFiles();
    const sender = await bufferingProxy(url, (body) => body.subarray(0, body.length / 2));
    await failure(
      sender.submit(new Upload({ body: sourceOf(FILE).stream })),
      'disconnected',
      /ended before/,
    );
    await saw('read failed: disconnected');
  });

  it('outlast silenceTimeout while their source is quiet', async () => {
    const times = { pingInterval: 20, silenceTimeout: 300 };
    async function* quiet() {
      yield await new Promise((resolve) => setTimeout(resolve, 450, Uint8Array.of(1)));
    }
    const sender = (await serveFiles(times)).connect(times);
    expect(await sender.submit(new Upload({ body: quiet() }))).to.include({ length: 1 });
  });

  it('stay unread when the sender is refused, or finds nobody', async () => {
    const { url, server } = await serveFiles({ authenticate: () => false });
    for (const code of ['unauthorized', 'unavailable']) {
      const source = sourceOf();
      const error = await failure(
        closing(httpSender(url)).submit(new Upload({ body: source.stream })),
        code,
      );
      await until(() => source.isReleased);
      expect([error.mayHaveRun, source.pulled]).to.deep.equal([false, 0]);
      server.close().closeAllConnections();
    }
  });

  it('fail the long one that holds up another, and not the other', async () => {
    const limits = { maxMessageBytes: 200_000, pingInterval: 20, silenceTimeout: 200 };
    const sender = (await serveFiles({ pingInterval: 20 })).connect(limits);
    const { files } = await sender.submit(
      new Download({ sources: [{ ...FILE, chunks: 9 }, { chunks: 1 }] }),
    );
    expect(await digest(files[1])).to.deep.equal(await digestOf({ chunks: 1 }));
    await failure(digest(files[0]), 'overloaded', /in their order/);
  });

  it('skip a short one that was cancelled, and fail those behind one that does not end', async () => {
    const { connect, events } = await serveFiles();
    const sources = [FILE, FILE, { stallAt: 0 }, FILE];
    const { files } = await connect().submit(new Download({ sources }));
    await files[0].cancel();
    expect(await digest(files[1])).to.deep.equal(await digestOf(FILE));
    const clock = fakeClock();
    await files[2].cancel();
    const behind = failure(digest(files[3]), 'cancelled', /behind a cancelled one/);
    await clock.tickAsync(5000);
    await behind;
    await until(() => events.filter((event) => event === 'released').length === 4);
  });

  it('are refused at once where fetch cannot stream a body', async () => {
    const { Request } = globalThis;
    afterThis(() => (globalThis.Request = Request));
    // What Firefox and Safari do.
    globalThis.Request = class extends Request {
      constructor(url, init) {
        super(url, { ...init, body: `${init.body}` });
      }
    };
    const source = sourceOf();
    const pending = (await serveFiles()).connect().submit(new Upload({ body: source.stream }));
    expect((await failure(pending, 'invalid', /cannot stream/)).mayHaveRun).to.equal(false);
    expect(source.isReleased).to.equal(true);
  });
});
