import { join } from 'node:path';
import { expect } from 'chai';
import { FileService, digestOf } from '../../behaviour/files';
import { describeWithChromium, openPageWith } from '../../support/chromium';
import { until } from '../../support/expectations';
import { serveHttp } from '../../support/http';

describeWithChromium('HTTP from a page of another origin', () => {
  let browser;
  before(async function () {
    this.timeout(60_000);
    browser = await openPageWith(join(__dirname, 'page.ts'));
  });
  after(() => browser?.close());

  const serve = (options?, mount?) => serveHttp({ origins: [browser.origin], ...options }, mount);

  it('streams if that is listed, with a token, and otherwise names the option', async () => {
    const { url } = await serve({ authenticate: ({ token }) => token });
    expect(await browser.call('count', url, { token: 'any' })).to.deep.equal([0, 1, 2]);
    expect(await browser.call('count', (await serveHttp()).url)).to.include('`origins`');
  });

  it("reads a result's stream, and refuses a message's at once without HTTPS", async () => {
    const { url, receiver } = await serve();
    receiver.configure(new FileService(() => {}).configuration());
    const file = { chunks: 3, size: 300_000 };
    expect(await browser.call('download', url, file)).to.deep.equal(await digestOf(file));
    expect(await browser.call('upload', url)).to.match(/^invalid: .*HTTP\/2.*WebSocket/);
  });

  for (const [code, senderOptions, callOptions] of [
    ['disconnected', { pingInterval: 20, silenceTimeout: 200 }, {}],
    ['timeout', {}, { timeout: 200 }],
  ]) {
    it(`names the browser's six connections, when a call behind six streams ends in ${code}`, async () => {
      const { url } = await serve();
      expect(await browser.call('callBehindSixStreams', url, senderOptions, callOptions)).to.match(
        new RegExp(`^${code}: .*6 more requests.*six connections.*HTTP/2`),
      );
    });
  }

  for (const [title, isIdempotent, runs] of [
    ['runs its handler twice', false, 2],
    ['runs its handler once, under Idempotent', true, 1],
  ]) {
    it(`a POST that the browser resends by itself ${title}`, async () => {
      const sockets = [];
      const { url, receiver, service, events } = await serve(
        { holdHeaders: true },
        (listener) => (request, response) => {
          if (request.method === 'POST') sockets.push(request.socket);
          listener(request, response);
        },
      );
      let arrivals = 0;
      receiver.use({ handle: (request, next) => next(request, arrivals++) });
      const outcome = browser.call('holdOnReusedSocket', url, isIdempotent);
      await until(() => events.includes('started a'));
      sockets.at(-1).destroy();
      await until(() => arrivals === 3);
      service.release('a');
      expect(await outcome).to.equal('released a');
      expect(events.filter((event) => event === 'started a')).to.have.length(runs);
    });
  }
});
