import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { buildApp } from '../examples/electron-app';
import { describeWithChromium, launchChromium } from './support/chromium';
import { afterThis } from './support/cleanup';
import { describeWithElectron, startElectron } from './support/electron';
import { describeWithNats, startBroker } from './support/nats';
import { bundle, root, scratchFolder, start } from './support/programs';

function startExample(name, env?) {
  // One runs as the README says. The others take the same compiler's output from the cache.
  const loader =
    name === 'basic'
      ? [require.resolve('ts-node/dist/bin')]
      : ['--require', join(__dirname, 'support/register.cjs')];
  const example = start(process.execPath, [...loader, `examples/${name}`], { env });
  afterThis(() => example.kill());
  return example;
}

const OUTPUTS = {
  basic: ['Hello, World'],
  'message-decoration': [
    ...Array(3).fill('Sending weather.forecast'),
    'Sunny in Lisbon, after 3 attempts',
  ],
  'fluent-configuration': ['maths.Add gives 6', '"maths.ponder" timed out after 50 ms.'],
  'decorators-mock-results': ['Open: true', 'Balance: 250', 'Withdrawals come next week.'],
  'dependency-injection': [
    'The visit of Ada is over',
    'Ticket 1 for Ada',
    'The visit of Bo is over',
    'Ticket 2 for Bo',
  ],
  websocket: [
    'In process: Hello, same process',
    'Over WebSocket: Hello, second process (and a Date is still a Date)',
  ],
  worker: ['1229 primes below 10000', '2262 primes below 20000', '3245 primes below 30000'],
  http: ['You are Ada', '{"jsonrpc":"2.0","id":1,"result":"You are Ada"}'],
  bus: [
    'The kitchen starts on soup',
    'Audit: orders.placed',
    '{ delivered: 2 }',
    "{ delivered: 0, refusal: 'pie is sold out' }",
    'Quotes: [ 3, 6 ]',
    'The kitchen starts on cake',
    'Audit: orders.placed',
    'The display shows cake',
  ],
  orders: [
    'Order 1 is placed',
    'Rolled back: No tea is left',
    'Order 2 is placed',
    'The service was killed, and starts again',
    'Mail: order 1, tea, is confirmed',
    'Mail: order 2, cake, is confirmed',
  ],
  streaming: ['The first with 21 digits is 135301852344706746049', 'The producer has cleaned up'],
};

describe('examples', function () {
  this.timeout(60_000);

  for (const [name, lines] of Object.entries(OUTPUTS)) {
    it(`${name} prints what it should, and exits by itself`, async () => {
      expect(await startExample(name).output()).to.deep.equal(lines);
    });
  }

  // CI runs the tests on Node 24 too.
  if (process.features.typescript) {
    it("the README's first one runs as it is, with no build", async () => {
      const [, source] = /^```ts\n(.*?)^```/ms.exec(readFileSync(join(root, 'README.md'), 'utf8'));
      const project = scratchFolder();
      mkdirSync(join(project, 'node_modules'));
      symlinkSync(root, join(project, 'node_modules/callpost'));
      writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
      writeFileSync(join(project, 'greet.ts'), source);
      const output = await start(process.execPath, [join(project, 'greet.ts')]).output();
      expect(output).to.deep.equal(['Hello, World']);
    });
  }

  describeWithElectron('electron', () => {
    it('calls main from its pages and them from main, and keeps two windows in step', async () => {
      const main = buildApp(join(root, 'examples/electron'));
      const app = await startElectron([bundle(join(__dirname, 'support/typist.ts'))], {
        APP_MAIN: main,
      });
      afterThis(app.kill);
      const hashOf = (text) => createHash('sha256').update(text).digest('hex');
      for (const _ of ['left', 'right'])
        expect(await app.line(/The page shows/)).to.include(hashOf('hello'));
      app.child.stdin.write('in step\n');
      expect(await app.line(/The other window/)).to.equal(
        `The other window shows in step ${hashOf('in step')}`,
      );
    });
  });

  describeWithNats('nats', () => {
    it('shares the load among the instances that are running', async () => {
      const example = startExample('nats', { NATS_URL: (await startBroker()).url });
      expect(await example.output()).to.deep.equal(['Answered by a, b, c', 'Answered by a, b']);
    });

    describeWithElectron('every-transport', () => {
      it('gives the same over all six', async () => {
        const main = buildApp(join(root, 'examples/every-transport'));
        const app = await startElectron([main], { NATS_URL: (await startBroker()).url });
        afterThis(app.kill);
        for (const name of ['In process', 'WebSocket', 'Electron', 'Worker', 'HTTP', 'NATS']) {
          expect(await app.line()).to.equal(`${name}: paid 8, no pie`);
        }
      });
    });
  });

  describeWithChromium('upload', () => {
    it('shows the progress of a file of 200 MB, cancels it, and then sends it whole', async () => {
      const [path, content] = [
        join(scratchFolder(), 'video.bin'),
        Buffer.alloc(200e6, 'a pattern of 21 bytes'),
      ];
      writeFileSync(path, content);
      const server = startExample('upload', { PORT: '0' });
      const browser = await launchChromium();
      afterThis(() => browser.close());
      const page = await browser.newPage();
      await page.goto((await server.line(/^Open/)).slice('Open '.length));
      const shows = (hasText) => page.locator('output', { hasText }).waitFor();

      // The page presses the button, since an upload could end before a click from outside arrives.
      await page.evaluate(() => {
        const [progress, button] = ['progress', 'button'].map((tag) => document.querySelector(tag));
        const observer = new MutationObserver(
          () => progress.value > 0.1 && (button.click(), observer.disconnect()),
        );
        observer.observe(progress, { attributes: true });
      });
      await page.setInputFiles('input', path);
      await shows('was cancelled');
      expect(await server.line()).to.match(/^"video.bin" was cut short/);
      expect(Number(await page.getAttribute('progress', 'value'))).to.be.within(0.1, 0.2);

      await page.setInputFiles('input', path);
      await shows(
        `200.0 MB, with the SHA-256 ${createHash('sha256').update(content).digest('hex')}`,
      );
    });
  });

  describeWithChromium('browser', () => {
    it('calls, streams, cancels, is called, and reconnects to a restarted server', async () => {
      const server = startExample('browser', { PORT: '0' });
      const url = (await server.line(/^Open/)).slice('Open '.length);
      const browser = await launchChromium();
      afterThis(() => browser.close());
      const page = await browser.newPage();
      const shows = (id, hasText) => page.locator(id, { hasText }).waitFor();
      await page.goto(url);
      expect(await server.line()).to.equal('"callpost in a browser" has connected');
      await page.click('button');
      await shows('#clock', /^\d{4}-/);
      await page.click('button');
      await shows('#clock', 'was cancelled');

      await server.kill();
      await shows('#state', 'connecting');
      startExample('browser', { PORT: new URL(url).port });
      await shows('#state', 'connected');
      await page.fill('input', 'back');
      await shows('#echo', 'BACK!');
    });
  });
});
