import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { expect } from 'chai';
import express from 'express';
import { httpSender } from '../../../transports/http';
import { Count, Echo, Hold } from '../../behaviour/service';
import { failure, rejection } from '../../support/expectations';
import { serveHttp } from '../../support/http';
import { never } from '../../support/local';
import { describeWith, onPath, start } from '../../support/programs';
import { listen, serveWebSocket } from '../../support/websocket';

const echo = (value) =>
  JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'Echo', params: { value } }, null, 2);

describe('HTTP', () => {
  describeWith(
    onPath('curl'),
    'one HTTP test needs curl. Run `apt-get install curl`.',
    'from curl',
    () => {
      it('answers JSON-RPC', async () => {
        const { url } = await serveHttp();
        const curl = start('curl', [
          '-sS',
          '--noproxy',
          '*',
          '-H',
          'Content-Type: application/json',
          '-d',
          echo('hi'),
          url,
        ]);
        expect(await curl.output()).to.deep.equal(['{"jsonrpc":"2.0","id":1,"result":"hi"}']);
      });
    },
  );

  it('answers a batch with an array, and notifications with 204', async () => {
    const { post } = await serveHttp();
    const batch = await post(`[${echo(1)},${echo(2)}]`);
    expect([batch[0].result, batch[1].result]).to.deep.equal([1, 2]);
    expect((await post('{"jsonrpc":"2.0","method":"Echo"}')).status).to.equal(204);
    expect((await post('')).error.code).to.equal(-32700);
  });

  const PARSERS = {
    none: [],
    json: [express.json()],
    text: [express.text({ type: '*/*' })],
    raw: [express.raw({ type: '*/*' })],
  };
  for (const [name, parsers] of Object.entries(PARSERS)) {
    it(`works in Express, with this body parser before it: ${name}`, async () => {
      const { post, connect } = await serveHttp({}, (listener) =>
        express().use(...parsers, listener),
      );
      expect((await post(echo('é'))).result).to.equal('é');
      expect(await connect().submit(new Echo(1n))).to.equal(1n);
    });
  }

  it('reads bodies as people really send them', async () => {
    const { post } = await serveHttp();
    const text = echo('café');
    const bodies = [
      [`\uFEFF${text}`],
      [`${text.replaceAll('\n', '\r\n')}\r\n`],
      [text, 'Application/JSON ; Charset="UTF-8"'],
      [Buffer.from(text, 'latin1'), 'application/json;charset=iso-8859-1'],
      [Buffer.from(`\uFEFF${text}`, 'utf16le')],
      [Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(), 'application/json; charset=utf-16'],
    ];
    for (const body of bodies)
      expect((await post(...body)).result, String(body[1])).to.equal('café');
  });

  it('names the cause when it cannot', async () => {
    const { post, url } = await serveHttp();
    const refusals = [
      [[Buffer.from(echo('café'), 'latin1')], 400, /not utf-8 text/],
      [[Buffer.from(echo('a'), 'utf16le')], 400, /charset in Content-Type/],
      [[echo(1), 'application/json; charset=klingon'], 415, /"klingon" is not known/],
      [[echo(1), 'application/json', { 'content-encoding': 'gzip' }], 415, /"gzip"/],
      ...['application/x-www-form-urlencoded', 'multipart/form-data', 'text/plain', ''].map(
        (type) => [[echo(1), type], 415, /Send application\/json/],
      ),
    ];
    for (const [request, status, text] of refusals) {
      const response = await post(...request);
      expect(response.status).to.equal(status);
      expect(response.error.message).to.match(text);
    }
    expect((await fetch(url)).status).to.equal(405);
  });

  it('refuses an oversized body before it is read, or as soon as that shows', async () => {
    const { url, connect } = await serveHttp({ maxMessageBytes: 2000 });
    for (const [headers, chunk] of [
      [{ 'content-length': 1e9 }, '{'],
      [{}, ' '.repeat(3000)],
    ]) {
      const request = httpRequest(url, {
        method: 'POST',
        headers: { 'content-type': 'application/json', ...headers },
      });
      request.on('error', () => {}).write(chunk);
      expect((await once(request, 'response'))[0].statusCode).to.equal(413);
      request.destroy();
    }
    await failure(
      connect().submit(new Echo('x'.repeat(3e6))),
      'too_large',
      /maxMessageBytes \(2000\)/,
    );
  });

  it('aborts the handler of a plain request that is dropped', async () => {
    const { url, saw } = await serveHttp();
    const request = httpRequest(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
    });
    request
      .on('error', () => {})
      .end('{"jsonrpc":"2.0","id":1,"method":"Hold","params":{"name":"a"}}');
    await saw('started a');
    request.destroy();
    await saw('aborted a: disconnected');
  });

  it('authenticates each request with a fresh token, in bounded time', async () => {
    const { connect, post } = await serveHttp({ authenticate: ({ token }) => token === 'right' });
    const tokens = ['right', 'wrong', 'line\nbreak'];
    const sender = connect({ token: () => tokens.shift() });
    expect(await sender.submit(new Echo(1))).to.equal(1);
    expect((await failure(sender.submit(new Echo()), 'unauthorized')).mayHaveRun).to.equal(false);
    await failure(sender.submit(new Echo()), 'unavailable', /printable ASCII\.$/);
    expect((await post(echo(1))).status).to.equal(403);
    const slow = await serveHttp({ authenticate: never, handshakeTimeout: 5 });
    await failure(slow.connect().submit(new Echo()), 'unavailable', /handshakeTimeout/);
  });

  it('lets in its own origin and listed ones, and sends cookies only to named ones', async () => {
    const { post, url } = await serveHttp({ origins: ['https://app.example'] });
    const from = (origin) => post(echo(1), undefined, { origin });
    expect((await from(new URL(url).origin)).result).to.equal(1);
    expect((await from('https://app.example')).headers.get('access-control-allow-origin')).to.equal(
      'https://app.example',
    );
    expect((await from('https://other.example')).error.message).to.include('`origins`');
    const open = await (
      await serveHttp({ origins: ['*'] })
    ).post(echo(1), undefined, { origin: 'https://any.example' });
    expect(
      ['origin', 'credentials'].map((name) => open.headers.get(`access-control-allow-${name}`)),
    ).to.deep.equal(['*', null]);
  });

  it("turns a proxy's page into a clear error, which never rules out that the call ran", async () => {
    const { port } = await listen((request, response) => {
      const headers = { 'Content-Type': 'text/html', Location: '/200', 'Retry-After': '2' };
      response.writeHead(Number(request.url.slice(1)), headers).end('<h1>Oops</h1>');
    });
    const CODES = {
      200: 'disconnected',
      301: 'unavailable',
      401: 'unauthorized',
      404: 'unavailable',
      413: 'too_large',
      429: 'overloaded',
      502: 'disconnected',
      503: 'disconnected',
    };
    for (const [status, code] of Object.entries(CODES)) {
      const call = httpSender(`http://127.0.0.1:${port}/${status}`).submit(new Echo());
      const error = await failure(call, code, new RegExp(`HTTP ${status} with "text/html".*proxy`));
      expect(error).to.include({ mayHaveRun: true, retryAfter: 2000 });
    }
  });

  it('names headers that are too large, and a port that serves only WebSocket', async () => {
    const heavy = (await serveHttp()).connect({ token: 'x'.repeat(17_000) });
    await failure(heavy.submit(new Echo()), 'too_large', /HTTP 431.*headers are too large.*token/);
    const astray = httpSender(`http://127.0.0.1:${(await serveWebSocket()).port}`);
    await failure(astray.submit(new Echo()), 'unavailable', /HTTP 426.*webSocketSender/);
  });

  it('takes a refused connection as proof only by its code, and before any response', async () => {
    const failing = (cause) => () => Promise.reject(new TypeError('fetch failed', { cause }));
    const mayHaveRun = async (fetch) =>
      (await rejection(httpSender('http://127.0.0.1', { fetch }).submit(new Echo()))).mayHaveRun;
    const refused = { code: 'ECONNREFUSED' };
    const body = new ReadableStream({ pull: failing(refused) }, { highWaterMark: 0 });
    const headers = { 'content-type': 'application/vnd.callpost+ndjson' };
    expect([
      await mayHaveRun(failing(refused)),
      await mayHaveRun(failing(new Error('UNCERTAIN'))),
      await mayHaveRun(async () => new Response(body, { headers })),
    ]).to.deep.equal([false, true, true]);
  });

  it('tells a server that is down from one that dies mid-call', async () => {
    const { connect, server, saw } = await serveHttp();
    const pending = connect().submit(new Hold('a'));
    await saw('started a');
    server.close().closeAllConnections();
    await failure(pending, 'disconnected');
    await failure(connect().submit(new Echo()), 'unavailable', /ECONNREFUSED/);
  });

  it('keeps a slow call and a slow reader alive, and gives up on a silent server', async () => {
    const liveness = { pingInterval: 20, silenceTimeout: 400 };
    const { connect, service, saw } = await serveHttp(liveness);
    const sender = connect(liveness);
    const [slow, stream] = [
      sender.submit(new Hold('a')),
      sender.stream(new Count(2000, { size: 10_000 })),
    ];
    await Promise.all([stream.next(), saw('started a')]);
    const silent = httpSender(`http://127.0.0.1:${(await listen(() => {})).port}`, {
      ...liveness,
      silenceTimeout: 800,
    });
    await failure(silent.submit(new Echo()), 'disconnected', /silenceTimeout/);
    service.release('a');
    expect(await slow).to.equal('released a');
    let items = 1;
    for await (const _ of stream) items++;
    expect(items).to.equal(2000);
  });

  it('stays quiet if the server has answered first, and gives up on a body that stalls', async () => {
    const refusing = await serveHttp(
      { authenticate: async () => false },
      (listener) => (request, response) => {
        listener(request, response);
        response.writeHead(504).end();
      },
    );
    expect([(await refusing.post(echo(1))).status, refusing.errors]).to.deep.equal([504, []]);
    const { url } = await serveHttp({ pingInterval: 5, silenceTimeout: 20 });
    const request = httpRequest(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
    });
    request.on('error', () => {}).write('{');
    expect((await once(request, 'response'))[0].statusCode).to.equal(503);
    request.destroy();
    await failure(
      httpSender(url, { token: () => Promise.reject() }).submit(new Echo()),
      'unavailable',
    );
    expect(() => httpSender('http://me:secret@127.0.0.1')).to.throw(/not in the URL/);
  });

  it("ends a reply that stays below the server's highWaterMark", async () => {
    const { receiver } = await serveHttp();
    const { port } = await listen(
      undefined,
      createServer({ highWaterMark: 2 ** 22 }, receiver.listener),
    );
    const init = {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: echo('x'.repeat(2e6)),
    };
    expect((await (await fetch(`http://127.0.0.1:${port}`, init)).json()).result).to.have.length(
      2e6,
    );
  });

  it('keeps its sockets from call to call', async () => {
    const { connect, server } = await serveHttp();
    let sockets = 0;
    server.on('connection', () => sockets++);
    const sender = connect();
    for (let call = 0; call < 30; call++) await sender.submit(new Echo());
    expect(sockets).to.be.below(5);
  });
});
