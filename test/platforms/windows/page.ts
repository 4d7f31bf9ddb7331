// The same script runs in the page, in its frames and in its popups.
import { transfer } from '../../../index';
import { portReceiver, portSender, windowPort } from '../../../transports/port';
import { Far, expose, remote } from '../../behaviour/far';
import { Echo, Hold, Service } from '../../behaviour/service';
import { runCase } from '../../behaviour/suite';
import { next } from '../../support/expectations';

const query = new URLSearchParams(location.search);
const errors = [];
const portTo = (target, origin) =>
  windowPort(target, { origins: [origin], onError: ({ message }) => errors.push(message) });

if (query.has('role')) {
  const port = portTo(opener ?? parent, query.get('trusts'));
  if (query.get('role') === 'suite') {
    expose(new Far((options) => portReceiver(port, options)), portSender(port).receiver);
  } else {
    portReceiver(port).configure(new Service((event) => console.log(event)).configuration());
  }
}

function open(kind, url) {
  if (kind === 'popup') return window.open(url);
  const frame = Object.assign(document.createElement('iframe'), { src: url });
  if (kind === 'sandboxed') frame.sandbox.add('allow-scripts');
  return document.body.appendChild(frame).contentWindow;
}

const outcomeOf = (call) => call.catch(({ code, message }) => `${code}: ${message}`);
let port, far, sender, pending;

Object.assign(window, {
  async openSuite(kind, url) {
    port = portTo(open(kind, url), new URL(url).origin);
    const control = portReceiver(port);
    far = remote((await next(control.onConnect.bind(control))).sender);
  },
  runCase: (can, name) =>
    runCase({ can, far, makeSender: (_, options) => portSender(port, options) }, ...name),

  openService(kind, url, trusted, options) {
    window.target = open(kind, url);
    sender = portSender(portTo(window.target, trusted), options);
  },
  echo: () => outcomeOf(sender.submit(new Echo('in'))),
  hold: () => void (pending = outcomeOf(sender.submit(new Hold('a')))),
  held: () => pending,
  async move() {
    const bytes = new Uint8Array(100_000);
    const back = await sender.submit(new Echo(transfer(bytes)));
    return [bytes.length, back.length];
  },
  errors: () => errors,
  refusals() {
    const origins = [location.origin];
    return [
      () => portSender(window.target),
      () => portReceiver(window),
      () => portSender(new WebSocket(`ws://${location.host}`)),
      () => windowPort(window.target),
      () => windowPort(window.target, { origins: [] }),
      () => windowPort(window.target, { origins }),
      () => windowPort(window.parent, { origins }),
      () => windowPort(document.querySelector('iframe'), { origins }),
    ].map((attempt) => {
      try {
        return attempt();
      } catch ({ message }) {
        return message;
      }
    });
  },
});
