import { join } from 'node:path';
import { expect } from 'chai';
import { describeWithChromium, openPageWith } from '../../support/chromium';
import { afterThis } from '../../support/cleanup';
import { until } from '../../support/expectations';
import { serveHttp } from '../../support/http';
import { serveWebSocket } from '../../support/websocket';

const ALL_ENDED = [
  'peer left',
  'aborted stream: disconnected',
  'stream ended',
  'call back: disconnected',
];

describeWithChromium('a page that goes away ends its links', () => {
  let browser;
  before(async function () {
    this.timeout(60_000);
    browser = await openPageWith(join(__dirname, 'page.ts'));
  });
  after(() => browser?.close());

  async function expectAllEnded(read, times = 1) {
    const count = async (event) => (await browser.call(read)).filter((one) => one === event).length;
    for (const event of ALL_ENDED)
      await until(async () => (await count(event)) >= times, event, 600);
    expect(await count('peer left')).to.equal(times);
  }

  const DEPARTURES = {
    'is closed': (page) => page.close(),
    'goes elsewhere': (page) => page.goto('about:blank'),
    async crashes(page) {
      const crashed = page.waitForEvent('crash');
      page.goto('chrome://crash').catch(() => {});
      await crashed;
    },
  };

  async function openTab() {
    const tab = await browser.openTab();
    afterThis(() => tab.page.close());
    return tab;
  }

  let tabsGone = 0;
  for (const [how, leave] of Object.entries(DEPARTURES)) {
    it(`to a SharedWorker, when its tab ${how}`, async () => {
      await browser.call('eventsOfWorker');
      const tab = await openTab();
      await tab.call('overSharedWorker');
      await until(() => browser.call('locksAreWatched'));
      await leave(tab.page);
      await expectAllEnded('eventsOfWorker', ++tabsGone);
    });

    it(`over WebSocket and HTTP, when its tab ${how}`, async () => {
      const options = { origins: [browser.origin] };
      const servers = {
        overWebSocket: await serveWebSocket(options),
        overHttp: await serveHttp(options),
      };
      const tab = await openTab();
      for (const [name, { url }] of Object.entries(servers)) await tab.call(name, url);
      await leave(tab.page);
      for (const { saw, receiver } of Object.values(servers)) {
        await saw('stream ended');
        expect(receiver.peers).to.deep.equal([]);
      }
    });
  }

  for (const [origin, host] of Object.entries({ 'the same': '127.0.0.1', another: 'localhost' })) {
    for (const leave of ['reloadFrame', 'removeFrame']) {
      it(`to its parent, for an iframe of ${origin} origin: ${leave}`, async () => {
        await browser.call('openFrame', `${browser.origin.replace('127.0.0.1', host)}/`);
        await browser.call(leave);
        await expectAllEnded('eventsOfPage');
        if (leave === 'reloadFrame') await browser.call('removeFrame');
      });
    }
  }
});
