import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect } from 'chai';
import { extensionSender } from '../../../transports/extension';
import { CONNECTED, behavesLikeEveryTransport } from '../../behaviour/suite';
import { describeWithChromium, launchWithExtension } from '../../support/chromium';
import { afterThis } from '../../support/cleanup';
import { rejection } from '../../support/expectations';
import { bundle, scratchFolder } from '../../support/programs';

const MANIFEST = {
  manifest_version: 3,
  name: 'callpost',
  version: '1',
  background: { service_worker: 'worker.js' },
  content_scripts: [{ matches: ['http://127.0.0.1/*'], js: ['page.js'], run_at: 'document_start' }],
};

function buildExtension() {
  const folder = scratchFolder();
  for (const name of ['worker', 'page'])
    bundle(join(__dirname, `${name}.ts`), {
      platform: 'browser',
      outfile: join(folder, `${name}.js`),
    });
  writeFileSync(
    join(folder, 'page.html'),
    '<!doctype html><meta charset="utf-8"><script src="page.js"></script>',
  );
  writeFileSync(join(folder, 'manifest.json'), JSON.stringify(MANIFEST));
  return folder;
}

describeWithChromium('an MV3 extension', () => {
  const server = createServer((_, response) => response.end('<!doctype html>'));
  const urls = {};
  let context;

  before(async function () {
    this.timeout(60_000);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    context = await launchWithExtension(buildExtension());
    const worker = context.serviceWorkers()[0] ?? (await context.waitForEvent('serviceworker'));
    urls['a content script'] = `http://127.0.0.1:${server.address().port}/`;
    urls['a page'] = worker.url().replace('worker.js', 'page.html');
  });
  after(() => context?.close().then(() => server.close()));

  async function openTab(url) {
    const page = await context.newPage();
    await page.goto(url);
    const run = (detail) =>
      new Promise((resolve) => {
        document.addEventListener('outcome', (event) => resolve(event.detail), { once: true });
        document.dispatchEvent(new CustomEvent('command', { detail }));
      });
    async function call(...command) {
      const { result, error } = JSON.parse(await page.evaluate(run, JSON.stringify(command)));
      if (error) throw new Error(error);
      return result;
    }
    return { page, call };
  }

  for (const place of ['a content script', 'a page']) {
    describe(`from ${place} to the service worker`, () => {
      let tab;
      before(async () => (tab = await openTab(urls[place])));
      after(() => tab.page.close());
      behavesLikeEveryTransport(CONNECTED, (...name) => tab.call('runCase', CONNECTED, name));
    });
  }

  describe('its service worker', () => {
    async function contentScript() {
      const tab = await openTab(urls['a content script']);
      afterThis(() => tab.page.close());
      return tab;
    }

    it("knows its caller's page, and calls the content script of a tab", async () => {
      const { origin } = new URL(urls['a content script']);
      expect(await (await contentScript()).call('askTab')).to.include({ origin, echo: '7' });
    });

    it('settles its calls when it is stopped, and is started again for the next', async () => {
      const { page, call } = await contentScript();
      const { born } = await call('askTab');
      await call('hold');
      const session = await context.newCDPSession(page);
      await session.send('ServiceWorker.enable');
      await session.send('ServiceWorker.stopAllWorkers');
      expect(await call('held')).to.match(/^disconnected/);
      expect(await call('askTab'))
        .to.include({ echo: '7' })
        .and.not.include({ born });
    });

    it('is named when one of its ports is taken for a MessagePort, or there is no extension', async () => {
      const { call } = await contentScript();
      expect((await rejection(call('rawPort'))).message).to.include('Use callpost/extension');
      expect(() => extensionSender('app')).to.throw(/only in an extension/);
    });

    it('fails the calls of a content script that it has left behind by a reload', async () => {
      const { call } = await contentScript();
      await call('askTab');
      await call('hold');
      const { page } = await openTab(urls['a page']);
      await page.evaluate('setTimeout(() => chrome.runtime.reload())');
      expect(await call('held')).to.match(/^disconnected/);
      expect(await call('askTab')).to.match(/^unavailable: .*reloaded or removed/);
    });
  });
});
