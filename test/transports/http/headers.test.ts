import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import express from 'express';
import { Count, Echo, Hold } from '../../behaviour/service';
import { afterThis } from '../../support/cleanup';
import { collect, failure } from '../../support/expectations';
import { serveHttp } from '../../support/http';
import { settle } from '../../support/memory-link';

const post = (url, fields) =>
  fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ jsonrpc: '2.0', method: 'Hold', params: { name: 'a' }, ...fields }),
  });

describe("an HTTP response's beginning", () => {
  it("keeps a plain client's long call alive with blank lines, before valid JSON", async () => {
    const { url, service } = await serveHttp({ pingInterval: 5 });
    const response = await post(url, { id: 1 });
    service.release('a');
    const text = await response.text();
    expect([text[0], JSON.parse(text).result]).to.deep.equal(['\n', 'released a']);
  });

  /** Lets the Hold run for longer than a callpost call that is pinged and then times out. */
  async function outlastPings({ connect, saw, service }) {
    await saw('started a');
    await failure(connect().submit(new Hold('b'), { timeout: 30 }), 'timeout');
    service.release('a');
  }

  it('leaves a long notification its 204', async () => {
    const served = await serveHttp({ pingInterval: 5 });
    const [response] = await Promise.all([post(served.url, {}), outlastPings(served)]);
    expect(response.status).to.equal(204);
  });

  describe('with holdHeaders', () => {
    async function settingCookies() {
      const responses = new AsyncLocalStorage();
      afterThis(() => responses.disable());
      const served = await serveHttp(
        { holdHeaders: true, pingInterval: 5 },
        (listener) => (request, response) => responses.run(response, listener, request, response),
      );
      const setCookie = () => responses.getStore().setHeader('Set-Cookie', 'sid=1');
      served.receiver.use({
        async handle(request, next) {
          await settle();
          if (request.type !== 'Count') return next(request).finally(setCookie);
          setCookie();
          return next(request);
        },
      });
      return served;
    }

    it('lets a handler set a cookie after an await, for a call and for a stream', async () => {
      const cookies = [];
      const spy = async (...args) => {
        const response = await fetch(...args);
        cookies.push(response.headers.get('set-cookie'));
        return response;
      };
      const sender = (await settingCookies()).connect({ fetch: spy });
      expect(await sender.submit(new Echo(1))).to.equal(1);
      expect(await collect(sender.stream(new Count(2)))).to.deep.equal([0, 1]);
      expect(cookies).to.deep.equal(['sid=1', 'sid=1']);
    });

    it('sends no blank line first, however long the handler takes', async () => {
      const served = await settingCookies();
      const [response] = await Promise.all([post(served.url, { id: 1 }), outlastPings(served)]);
      expect(response.headers.get('set-cookie')).to.equal('sid=1');
    });
  });
});

describe('a body that Express has parsed', () => {
  it('is refused if the parser may have rounded one of its numbers', async () => {
    const { post } = await serveHttp({}, (listener) => express().use(express.json(), listener));
    const echo = (value) =>
      post(`{"jsonrpc":"2.0","id":1,"method":"Echo","params":{"value":${value}}}`);
    expect((await echo('6.02e23')).result).to.equal(6.02e23);
    for (const number of ['1734567890123456789', '1e999'])
      expect((await echo(number)).error.message).to.match(/body parser may have rounded/);
  });
});
