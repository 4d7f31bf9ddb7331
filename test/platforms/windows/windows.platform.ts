import { join } from 'node:path';
import { expect } from 'chai';
import { CONNECTED, behavesLikeEveryTransport } from '../../behaviour/suite';
import { describeWithChromium, openPageWith } from '../../support/chromium';
import { afterThis } from '../../support/cleanup';
import { until } from '../../support/expectations';

describeWithChromium('windows of two origins', () => {
  let browser, other;
  const urlOf = (role, trusts = browser.origin, origin = other) =>
    `${origin}/?role=${role}&trusts=${trusts}`;

  before(async function () {
    this.timeout(60_000);
    browser = await openPageWith(join(__dirname, 'page.ts'));
    other = browser.origin.replace('127.0.0.1', 'localhost');
  });
  after(() => browser?.close());

  async function openTab() {
    const tab = await browser.openTab();
    afterThis(() => tab.page.close());
    return tab;
  }

  for (const kind of ['iframe', 'popup']) {
    describe(kind, () => {
      before(() => browser.call('openSuite', kind, urlOf('suite')));
      behavesLikeEveryTransport(CONNECTED, (...name) => browser.call('runCase', CONNECTED, name));

      async function busyWindow(options?) {
        const { page, call } = await openTab();
        await call('openService', kind, urlOf('service'), other, options);
        const started = page.context().waitForEvent('console', (one) => one.text() === 'started a');
        await call('hold');
        const from = (await started).page();
        return { page, call, far: kind === 'popup' ? from : page.frames()[1] };
      }

      it('settles its calls on a reload, and then serves again', async () => {
        const { call, far } = await busyWindow();
        await far.evaluate(() => location.reload());
        expect(await call('held')).to.match(/^disconnected/);
        expect(await call('echo')).to.equal('in');
      });

      it('settles its calls when it is closed, and fails later ones at once', async () => {
        const { page, call } = await busyWindow();
        await page.evaluate(
          () => (document.querySelector('iframe')?.remove(), window.target.close()),
        );
        expect(await call('held')).to.match(/^disconnected/);
        expect(await call('echo')).to.match(/^unavailable: .*window is closed/);
      });

      it('gives nothing to a document of another origin that takes its place', async () => {
        const { call, far } = await busyWindow({ offlineTimeout: 500 });
        const url = urlOf('service', browser.origin, browser.origin);
        await far.evaluate((url) => void setTimeout(() => location.assign(url)), url);
        expect(await call('held')).to.match(/^disconnected/);
        await until(async () => (await call('errors')).length > 0);
        expect(await call('echo')).to.match(/^unavailable/);
        expect((await call('errors'))[0]).to.include(`"${browser.origin}" is not in`);
      });
    });
  }

  it('is not served by a frame that trusts another origin', async () => {
    const { call } = await openTab();
    const url = urlOf('service', 'https://app.example');
    await call('openService', 'iframe', url, other, { offlineTimeout: 1000 });
    expect(await call('echo')).to.match(/^unavailable: .*origins/);
  });

  it('reaches a sandboxed frame, and moves a buffer', async () => {
    const { call } = await openTab();
    await call('openService', 'sandboxed', urlOf('service'), 'null');
    expect(await call('move')).to.deep.equal([0, 100_000]);
  });

  it('refuses at once what is no port, and a window with no origins', async () => {
    const { call } = await openTab();
    await call('openService', 'iframe', urlOf('service'), other);
    await call('echo');
    const expected = [
      /window is not a port.*windowPort/,
      /window is not a port/,
      /socket is not a port/,
      /origins must be a list/,
      /origins must be a list/,
      /with other origins/,
      /must be another window/,
      /must be another window/,
    ];
    const refusals = await call('refusals');
    expected.forEach((text, index) => expect(refusals[index]).to.match(text));
  });
});
