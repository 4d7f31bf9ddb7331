import { join } from 'node:path';
import { expect } from 'chai';
import { CONNECTED, behavesLikeEveryTransport } from '../../behaviour/suite';
import { describeWithChromium, openPageWith } from '../../support/chromium';
import { bundle, start } from '../../support/programs';
import { serveWebSocket } from '../../support/websocket';

describeWithChromium('WebSocket from a page in Chromium', () => {
  const can = { ...CONNECTED, network: true };
  let browser, farEnd;

  before(async function () {
    this.timeout(60_000);
    browser = await openPageWith(join(__dirname, 'page/index.ts'));
    const program = bundle(join(__dirname, 'far-end.ts'));
    farEnd = start(process.execPath, ['--expose-gc', program, browser.origin]);
    await browser.call('connect', await farEnd.line());
  });

  // The far end has to exit by itself, which shows that it has leaked no handle.
  after(async () => {
    farEnd?.child.stdin.end();
    await Promise.all([browser?.close(), farEnd?.output()]);
  });
  after(() => farEnd?.kill());

  behavesLikeEveryTransport(can, async (...name) => {
    await browser.call('runCase', can, name);
  });

  it('presents a token outside the URL, and reads a refusal as unauthorized', async () => {
    const authenticate = ({ token, url }) => token === 'open (sesame)' && url === '/';
    const { url } = await serveWebSocket({ origins: [browser.origin], authenticate });
    expect(await browser.call('echo', url, { token: 'open (sesame)' })).to.equal('in');
    expect(await browser.call('echo', url, { token: 'wrong' })).to.match(
      /^unauthorized: .*authenticate/,
    );
  });

  it('names a URL that does not open, without its query', async () => {
    const url = `${(await serveWebSocket({ origins: [browser.origin], path: '/calls' })).url}-wrong`;
    expect(await browser.call('echo', `${url}?key=secret`, { reconnect: false }))
      .to.include(`${url} did not open`)
      .and.not.include('secret');
  });

  it('is told that its origin is not listed', async () => {
    expect(await browser.call('echo', (await serveWebSocket()).url)).to.include(
      `"${browser.origin}" is not in`,
    );
  });
});
