import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { bundle, describeWith, onPath, scratchFolder } from './programs';

const executablePath =
  process.env.CHROMIUM ?? onPath('chromium', 'chromium-browser', 'google-chrome');
const HOW =
  'the browser tests need Chromium. Run `apt-get install chromium`, or set CHROMIUM to its path.';

export const describeWithChromium = (title, body) => describeWith(executablePath, HOW, title, body);

export async function launchChromium() {
  // Loaded late: its heap would slow every leak check that runs before the browser tests.
  const { chromium } = await import('playwright-core');
  return chromium.launch(launchOptions());
}

/** Starts Chromium with the unpacked extension in `folder`, and gives its one context. */
export async function launchWithExtension(folder) {
  const { chromium } = await import('playwright-core');
  const flags = [`--disable-extensions-except=${folder}`, `--load-extension=${folder}`];
  return chromium.launchPersistentContext(scratchFolder(), launchOptions(flags));
}

function launchOptions(more = []) {
  const offline = [
    '--disable-quic',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
  ];
  const loopbackOnly =
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost';
  return {
    executablePath,
    args: [
      ...offline,
      loopbackOnly,
      '--disable-gpu',
      '--js-flags=--expose-gc --no-opt --single-threaded-gc',
      ...more,
    ],
  };
}

/** Opens a page that runs the bundle of `entry`. Each of `others` is served as a bundle too, under its key. */
export async function openPageWith(entry, others = {}) {
  const scripts = Object.entries({ '/page.js': entry, ...others });
  const files = new Map(
    scripts.map(([path, file]) => [path, readFileSync(bundle(file, { platform: 'browser' }))]),
  );
  const server = createServer(({ url }, response) => {
    response.setHeader(
      'Content-Type',
      `text/${files.has(url) ? 'javascript' : 'html'}; charset=utf-8`,
    );
    response.end(files.get(url) ?? '<!doctype html><body><script src="/page.js"></script>');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const origin = `http://127.0.0.1:${server.address().port}`;
  const browser = await launchChromium();
  const context = await browser.newContext();
  async function openTab() {
    const page = await context.newPage();
    await page.goto(origin);
    /** Calls a function that the bundle has put on `window`. */
    const call = (name, ...args) =>
      page.evaluate(([name, args]) => window[name](...args), [name, args]);
    return { page, call };
  }
  const close = () => browser.close().then(() => server.close());
  return { ...(await openTab()), origin, openTab, close };
}
