// Runs the cases that mocha names, and tells it how they went.
import { MessageChannelMain, app } from 'electron';
import { serveBus } from '../../../../core/bus';
import { electronReceiver, electronSender } from '../../../../transports/electron/main';
import { portReceiver, portSender } from '../../../../transports/port';
import { webSocketSender } from '../../../../transports/websocket';
import { BusNode, runBridgeCase } from '../../../behaviour/bridge';
import { CONTROL, Far, expose, remote } from '../../../behaviour/far';
import { runCase } from '../../../behaviour/suite';
import { LIFE_CASES, runLifeCase } from './life';
import { inPage, openPage } from './windows';

let page, farInPage, spokes;

async function suitePage() {
  if (page) return page;
  page = await openPage();
  expose(new Far((options) => electronReceiver('to main', options)), electronReceiver('control'));
  await inPage(page, 'exposeFar()');
  farInPage = remote(electronSender('control', page.webContents));
  return page;
}

const commands = {
  lifeCases: () => LIFE_CASES,
  async fromPage(...args) {
    await inPage(await suitePage(), `await runCase(...${JSON.stringify(args)})`);
  },
  async fromMain(can, ...name) {
    const { webContents } = await suitePage();
    const makeSender = (_, options) => electronSender('to page', webContents, options);
    await runCase({ can, far: farInPage, makeSender }, ...name);
  },
  async overMainPorts(can, ...name) {
    const { port1, port2 } = new MessageChannelMain();
    const far = new Far((options) => portReceiver(port2, options));
    await runCase({ can, far, makeSender: (_, options) => portSender(port1, options) }, ...name);
    port1.close();
  },
  async bridge(title) {
    // A window is slow to open, so the cases share two. Each has links of its own.
    spokes ??= [await openPage(), await openPage()];
    for (const window of spokes) await inPage(window, 'exposeBusNode()');
    const controls = spokes.map((window) => electronSender('node', window.webContents));
    const [a, b] = controls.map(remote);
    const receiver = electronReceiver('bus');
    const hub = new BusNode((bus, options) => serveBus(bus, receiver, options));
    const cutLinks = () => receiver.peers.forEach((peer) => peer.close());
    try {
      await runBridgeCase({ hub, a, b, cutLinks }, title);
    } finally {
      await Promise.all([receiver, ...controls].map((end) => end.close()));
      for (const window of spokes) await inPage(window, 'await closeBusNode()');
    }
  },
  life: runLifeCase,
};

app.on('window-all-closed', () => {});
app
  .whenReady()
  .then(() => expose(commands, webSocketSender(process.argv.at(-1), CONTROL).receiver));
