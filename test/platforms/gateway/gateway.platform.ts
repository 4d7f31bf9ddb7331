import { join } from 'node:path';
import { behavesLikeEveryTransport } from '../../behaviour/suite';
import { describeWithChromium, openPageWith } from '../../support/chromium';
import { Broker, describeWithNats } from '../../support/nats';
import { bundle, root, start } from '../../support/programs';

describeWithChromium('a page in Chromium', () => {
  describeWithNats('through a WebSocket gateway to a service on NATS', () => {
    const can = { encodes: true, network: true, tellsWhy: true, passesGateway: true };
    const broker = new Broker();
    let browser, farEnd;

    before(async function () {
      this.timeout(60_000);
      await broker.start();
      browser = await openPageWith(join(root, 'test/transports/websocket/page/index.ts'));
      const program = bundle(join(__dirname, 'far-end.ts'));
      farEnd = start(process.execPath, ['--expose-gc', program, browser.origin, broker.url]);
      await browser.call('connect', await farEnd.line());
    });
    after(() => Promise.all([browser?.close(), farEnd?.kill(), broker.close()]));

    behavesLikeEveryTransport(can, (...name) => browser.call('runCase', can, name));
  });
});
