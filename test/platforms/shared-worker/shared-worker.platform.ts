import { join } from 'node:path';
import { expect } from 'chai';
import { CONNECTED, behavesLikeEveryTransport } from '../../behaviour/suite';
import { describeWithChromium, openPageWith } from '../../support/chromium';
import { range } from '../../support/expectations';

describeWithChromium('a SharedWorker', () => {
  let browser;
  before(async function () {
    this.timeout(60_000);
    browser = await openPageWith(join(__dirname, 'page.ts'), {
      '/worker.js': join(__dirname, 'worker.ts'),
    });
  });
  after(() => browser?.close());

  behavesLikeEveryTransport(CONNECTED, (...name) => browser.call('runCase', CONNECTED, name));

  describe('with many tabs', () => {
    it('has one receiver whose peers they are, and loses only the tab that closes', async () => {
      const far = (...call) => browser.call('far', ...call);
      await far('begin');
      await far('open', {});
      const [tabs, ids] = [[], []];
      for (const index of range(5)) {
        tabs.push(await browser.openTab());
        ids.push(await tabs[index].call('join', index));
      }
      expect(await far('peerIds')).to.deep.equal(ids);
      await tabs[0].page.close();
      await far('saw', 'aborted 0: disconnected');
      expect(await far('peerIds')).to.deep.equal(ids.slice(1));
      expect(await far('count', 'aborted')).to.equal(1);
      expect(await far('askPeer', ids[4], 'back')).to.equal('back');
      await far('end');
    });
  });
});
