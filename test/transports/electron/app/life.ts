// What only Electron can do to a link: reloads, crashes, closed windows and foreign pages.
import { once } from 'node:events';
import { copyFileSync, createReadStream, readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { BrowserWindow, app, utilityProcess } from 'electron';
import { Configurator } from '../../../../index';
import { electronReceiver, electronSender, joinPorts } from '../../../../transports/electron/main';
import { portSender } from '../../../../transports/port';
import { digestOf } from '../../../behaviour/files';
import { Echo, Hold, Service } from '../../../behaviour/service';
import { failure, next, until } from '../../../support/expectations';
import { PAGE, inPage, newWindow, openPage } from './windows';

let opened = [];

function serve(options?) {
  const events = [];
  const service = new Service((event) => events.push(event));
  const receiver = electronReceiver('app', options);
  receiver.configure(service.configuration());
  opened.push(receiver);
  return { receiver, service, saw: (event) => until(() => events.includes(event), event) };
}

function senderTo(window, options?) {
  const sender = electronSender('page', window.webContents, options);
  opened.push(sender);
  return sender;
}

const ECHO = `return electronSender('app').submit(new Echo('in')).catch((e) => e.code + ': ' + e.message)`;

/** A window with a call pending in each direction. */
async function busyWindow() {
  const main = serve();
  const window = await openPage();
  await inPage(
    window,
    `serve('page'); window.pending = electronSender('app').submit(new Hold('main'))`,
  );
  const sender = senderTo(window);
  const toPage = sender.submit(new Hold('page'));
  toPage.catch(() => {});
  await main.saw('started main');
  await until(() => inPage(window, `return log.includes('started page')`));
  return { ...main, window, sender, toPage };
}

async function expectCutOff({ receiver, saw, toPage }) {
  await failure(toPage, 'disconnected');
  await saw('aborted main: disconnected');
  expect(receiver.peers).to.deep.equal([]);
}

async function devServer() {
  const server = createServer((request, response) => {
    const file = request.url === '/' ? PAGE : join(app.getAppPath(), 'page.js');
    response.setHeader('Content-Type', request.url === '/' ? 'text/html' : 'text/javascript');
    createReadStream(file).pipe(response);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  opened.push({ close: () => void server.close() });
  return `http://127.0.0.1:${server.address().port}`;
}

const cases = {
  // First, while nothing in main has used callpost's Electron entry yet.
  async 'lets a page start before main'() {
    const window = await openPage();
    await inPage(window, `window.pending = electronSender('app').submit(new Echo('early'))`);
    serve();
    expect(await inPage(window, 'return pending')).to.equal('early');
  },

  async 'lets main start before the page'() {
    const window = newWindow();
    const pending = senderTo(window).submit(new Echo('early'));
    await window.loadFile(PAGE);
    await inPage(window, `serve('page')`);
    expect(await pending).to.equal('early');
  },

  async 'keeps the calls of several windows apart'() {
    const { receiver, service, saw } = serve();
    const windows = [await openPage(), await openPage()];
    for (const [n, window] of windows.entries()) {
      await inPage(window, `window.pending = electronSender('app').submit(new Hold(${n}))`);
      await saw(`started ${n}`);
    }
    expect(receiver.peers.map((peer) => peer.identity.webContents.id)).to.deep.equal(
      windows.map((window) => window.webContents.id),
    );
    for (const n of [1, 0]) {
      service.release(n);
      expect(await inPage(windows[n], 'return pending')).to.equal(`released ${n}`);
    }
  },

  async 'settles the calls of a page that reloads, and then reaches the new page'() {
    const busy = await busyWindow();
    const { window, sender, service, saw } = busy;
    window.reload();
    await once(window.webContents, 'did-finish-load');
    await expectCutOff(busy);
    // This call has the same id on its link as the old page's had.
    await inPage(
      window,
      `serve('page'); window.pending = electronSender('app').submit(new Hold('new'))`,
    );
    await saw('started new');
    service.release('new');
    expect(await inPage(window, 'return pending')).to.equal('released new');
    expect(await sender.submit(new Echo('again'))).to.equal('again');
  },

  async 'settles the calls of a page that crashes'() {
    const busy = await busyWindow();
    process.kill(busy.window.webContents.getOSProcessId(), 'SIGKILL');
    await expectCutOff(busy);
  },

  async 'settles the calls of a window that closes, and refuses later ones at once'() {
    const busy = await busyWindow();
    const gone = next(
      busy.sender.onStateChange.bind(busy.sender),
      (state) => state === 'disconnected',
    );
    busy.window.close();
    await expectCutOff(busy);
    await gone;
    await failure(busy.sender.submit(new Echo()), 'unavailable', /window is closed/);
  },

  async 'frees the peer of a window that is gone'() {
    const { receiver } = serve();
    const window = await openPage();
    await inPage(window, ECHO);
    const peer = new WeakRef(receiver.peers[0]);
    window.destroy();
    await until(
      async () => (await globalThis.gc({ execution: 'async' }), !peer.deref()),
      'the peer is collected',
      100,
    );
  },

  async 'is not disturbed by pushState, a hash change or a prevented navigation'() {
    const { window, service, receiver, sender } = await busyWindow();
    const [peer] = receiver.peers;
    await inPage(window, `history.pushState({}, '', '?route'); location.hash = 'part'`);
    const prevented = new Promise((resolve) =>
      window.webContents.once('will-navigate', (event) => resolve(event.preventDefault())),
    );
    await inPage(window, `location.href = 'other.html'`);
    await prevented;
    expect(await sender.submit(new Echo('still'))).to.equal('still');
    service.release('main');
    expect(await inPage(window, 'return pending')).to.equal('released main');
    expect(receiver.peers).to.deep.equal([peer]);
  },

  async "refuses a dev server's page in both directions, until it is in origins"() {
    const origin = await devServer();
    const { receiver } = serve();
    const window = newWindow();
    await window.loadURL(origin);
    expect(await inPage(window, `serve('page'); ${ECHO}`))
      .to.match(/^unauthorized: /)
      .and.include(origin)
      .and.include('`origins`');
    await failure(senderTo(window).submit(new Echo()), 'unauthorized', /`origins`/);
    await receiver.close();
    serve({ origins: [`${origin}/`] });
    expect(await inPage(window, ECHO)).to.equal('in');
    expect(await senderTo(window, { origins: [origin] }).submit(new Echo(1))).to.equal(1);
  },

  async 'refuses data:, about: and a file outside the app'() {
    const outside = `${app.getAppPath()}-outside.html`;
    copyFileSync(PAGE, outside);
    const script = readFileSync(join(app.getAppPath(), 'page.js'), 'utf8');
    serve();
    for (const url of ['data:text/html,<p>', 'about:blank', pathToFileURL(outside).href]) {
      const window = newWindow();
      await window.loadURL(url);
      const disguise = url.startsWith('file:')
        ? `history.replaceState(null, '', '${pathToFileURL(PAGE)}');`
        : '';
      expect(await inPage(window, `${disguise} ${script}; ${ECHO}`), url).to.match(
        /^unauthorized: /,
      );
    }
    expect(
      await inPage(await openPage(), `history.replaceState(null, '', '/home'); ${ECHO}`),
    ).to.equal('in');
  },

  async 'trusts its page under any name of its folder, but not through a link to the page alone'() {
    const folder = app.getAppPath();
    const [link, pageLink] = [`${folder}-link`, `${folder}-link.html`];
    symlinkSync(folder, link);
    symlinkSync(PAGE, pageLink);
    const script = readFileSync(join(folder, 'page.js'), 'utf8');
    serve();
    const verdicts = [];
    for (const [appPath, page] of [
      [folder, join(link, 'page.html')],
      [link, PAGE],
      [folder, pageLink],
    ]) {
      const window = newWindow();
      app.setAppPath(appPath);
      await window.loadFile(page);
      verdicts.push(await inPage(window, `${page === pageLink ? script : ''}; ${ECHO}`));
      app.setAppPath(folder);
    }
    expect(verdicts.map((verdict) => verdict.split(':')[0])).to.deep.equal([
      'in',
      'in',
      'unauthorized',
    ]);
  },

  async 'refuses an iframe and a webview of the app, unless allow says true'() {
    const window = await openPage({ nodeIntegrationInSubFrames: true, webviewTag: true });
    const preload = pathToFileURL(join(app.getAppPath(), 'preload.js'));
    const attached = once(window.webContents, 'did-attach-webview');
    await inPage(
      window,
      `document.body.innerHTML = '<iframe src="page.html"></iframe><webview src="page.html" preload="${preload}"></webview>';
       const loaded = (tag, event) => new Promise((resolve) => document.querySelector(tag).addEventListener(event, resolve));
       await Promise.all([loaded('iframe', 'load'), loaded('webview', 'did-finish-load')])`,
    );
    const guests = [window.webContents.mainFrame.frames[0], (await attached)[1]];
    for (const [allow, outcome] of [
      [undefined, /^unauthorized/],
      [async () => false, /^unauthorized/],
      [(page) => !page.isTopLevel, /^in$/],
    ]) {
      const { receiver } = serve({ allow });
      for (const guest of guests) expect(await inPage(guest, ECHO)).to.match(outcome);
      await receiver.close();
    }
  },

  async 'names the remedy in a window without the preload'() {
    const window = await openPage({ preload: undefined });
    const text = await inPage(
      window,
      `try { electronSender('app') } catch (error) { return error.message }`,
    );
    expect(text).to.include('callpost/electron/preload');
  },

  async 'shows the page nothing of Electron'() {
    const seen = await inPage(
      await openPage(),
      'return [callpostPreload, typeof require, typeof ipcRenderer]',
    );
    expect(seen).to.deep.equal([true, 'undefined', 'undefined']);
  },

  async 'joins two windows directly, and again after a reload'() {
    const [left, right] = [await openPage(), await openPage()];
    const serveDirect = `portReceiver(joinedPort('direct')).configure(new Service((event) => log.push(event)).configuration())`;
    await inPage(
      left,
      `window.direct = portSender(joinedPort('direct')); window.pending = direct.submit(new Hold('a')).catch((e) => e.code)`,
    );
    const joined = joinPorts('direct', left.webContents, right.webContents);
    await inPage(right, serveDirect);
    await until(() => inPage(right, `return log.includes('started a')`));
    right.reload();
    await once(right.webContents, 'did-finish-load');
    expect(await inPage(left, 'return pending')).to.equal('disconnected');
    await inPage(right, serveDirect);
    expect(await inPage(left, `return direct.submit(new Echo('again'))`)).to.equal('again');
    joined.dispose();
    await until(() => inPage(left, `return direct.state === 'connecting'`));
  },

  async 'joins a window to a utility process, and settles calls when that dies'() {
    const window = await openPage();
    const utility = utilityProcess.fork(join(app.getAppPath(), 'utility.cjs'));
    const events = [];
    utility.on('message', (message) => events.push(message));
    joinPorts('direct', window.webContents, utility);
    const fromMain = portSender(utility);
    expect(await fromMain.submit(new Echo(new Uint8Array(5000)))).to.have.length(5000);
    const held = failure(fromMain.submit(new Hold('main')), 'disconnected');
    await inPage(
      window,
      `window.pending = portSender(joinedPort('direct')).submit(new Hold('page')).catch((e) => e.code)`,
    );
    await until(() => events.includes('started page') && events.includes('started main'));
    utility.kill();
    await held;
    expect(await inPage(window, 'return pending')).to.equal('disconnected');
  },

  async "forwards a page's calls to a utility process, with their deadline, upload and cancel"() {
    const utility = utilityProcess.fork(join(app.getAppPath(), 'utility.cjs'));
    const events = [];
    utility.on('message', (message) => events.push(message));
    const gateway = electronReceiver('app');
    opened.push(gateway);
    gateway.configure(Configurator.receiver().forward('>', portSender(utility)));
    const window = await openPage();
    const submit = (call) => inPage(window, `return electronSender('app').submit(${call})`);
    const { timeLeft } = await submit('new Describe(), { timeout: 60000 }');
    expect(timeLeft).to.be.within(40_000, 60_000);
    const file = { chunks: 40, size: 100_000 };
    const sum = await submit(`new Upload({ body: sourceOf(${JSON.stringify(file)}).stream })`);
    expect(sum).to.include(await digestOf(file));
    await inPage(window, 'window.controller = new AbortController()');
    const held = submit(`new Hold('a'), { signal: controller.signal }`).catch(String);
    await until(() => events.includes('started a'));
    await inPage(window, 'controller.abort()');
    await until(() => events.includes('aborted a: cancelled'));
    expect(await held).to.include('cancelled');
    utility.kill();
  },

  async 'joins no page that is not trusted'() {
    const [trusted, foreign] = [await openPage(), newWindow()];
    await foreign.loadURL(await devServer());
    await inPage(foreign, `joinedPort('direct')`);
    const error = await new Promise((onError) =>
      joinPorts('direct', trusted.webContents, foreign.webContents, { onError }),
    );
    expect(error.code).to.equal('unauthorized');
    await foreign.loadFile(PAGE);
    await inPage(
      foreign,
      `portReceiver(joinedPort('direct')).configure(new Service(() => {}).configuration())`,
    );
    expect(
      await inPage(
        trusted,
        `joinedPort('direct'); return portSender(joinedPort('direct')).submit(new Echo(1))`,
      ),
    ).to.equal(1);
  },

  async 'refuses a second receiver on a channel'() {
    serve();
    expect(() => electronReceiver('app')).to.throw(/has a receiver already/);
  },
};

export const LIFE_CASES = Object.keys(cases);

export async function runLifeCase(title) {
  const before = BrowserWindow.getAllWindows();
  try {
    await cases[title]();
  } finally {
    await Promise.all(opened.map((closable) => closable.close({ timeout: 0 })));
    opened = [];
    for (const window of BrowserWindow.getAllWindows())
      if (!before.includes(window)) window.destroy();
  }
}
