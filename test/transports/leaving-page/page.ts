// The page that goes away, and the page or SharedWorker that stays.
import { httpSender } from '../../../transports/http';
import { portReceiver, portSender } from '../../../transports/port';
import { webSocketSender } from '../../../transports/websocket/browser';
import { Count, Echo, Hold, Service } from '../../behaviour/service';
import { until } from '../../support/expectations';

const events = [];
const log = (event) => void events.push(event);

/** Reads a stream that stalls, and takes calls that never end. */
async function keepBusy(sender, isTwoWay = true) {
  if (isTwoWay) sender.receiver.configure(new Service(() => {}).configuration());
  await sender.stream(new Count(9, { stallAt: 1 })).next();
}

/** Serves a port, holds a call to each of its peers, and answers Echo with all that has happened. */
function serve(port) {
  const receiver = portReceiver(port);
  receiver.configure(new Service(log).configuration());
  receiver.use({
    handle: (request, next) => (request.type === 'Echo' ? { data: events } : next(request)),
  });
  receiver.onConnect(({ sender }) =>
    sender.submit(new Hold('back')).catch(({ code }) => log(`call back: ${code}`)),
  );
  receiver.onDisconnect(() => log('peer left'));
}

const sharedWorker = () => portSender(new SharedWorker('/page.js').port);

Object.assign(globalThis, {
  onconnect: ({ ports: [port] }) => serve(port),
  onmessage: ({ ports: [port] }) => keepBusy(portSender(port)),
  overSharedWorker: () => keepBusy(sharedWorker()),
  overWebSocket: (url) => keepBusy(webSocketSender(url)),
  overHttp: (url) => keepBusy(httpSender(url), false),
  eventsOfWorker: () => (globalThis.witness ??= sharedWorker()).submit(new Echo()),
  eventsOfPage: () => events,
  async locksAreWatched() {
    const { held, pending } = await navigator.locks.query();
    return held.length === 3 && held.every(({ name }) => pending.some((one) => one.name === name));
  },

  async openFrame(src) {
    events.length = 0;
    const frame = document.documentElement.appendChild(
      Object.assign(document.createElement('iframe'), { src }),
    );
    await new Promise((loaded) => (frame.onload = loaded));
    const { port1, port2 } = new MessageChannel();
    serve(port1);
    frame.contentWindow.postMessage('port', '*', [port2]);
    await until(() => events.includes('started stream'));
  },
  removeFrame: () => document.querySelector('iframe').remove(),
  reloadFrame: () => (document.querySelector('iframe').src += '?again'),
});
