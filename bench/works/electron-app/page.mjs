import { electronSender } from '../../../dist/node/transports/electron/renderer.mjs';
import { Echo } from '../../support/callpost.mjs';
import { meterOf, payload } from '../../support/measure.mjs';

const sender = electronSender('bench');
const CALLS = {
  callpost: (n) => sender.submit(new Echo(payload(n))),
  invoke: (n) => window.api.echo(payload(n)),
};

window.start = (name, inFlight) => (window.meter = meterOf({ call: CALLS[name] }, inFlight));
