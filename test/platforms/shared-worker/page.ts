import { portReceiver, portSender } from '../../../transports/port';
import { remote } from '../../behaviour/far';
import { Describe, Hold, Service } from '../../behaviour/service';
import { runCase } from '../../behaviour/suite';
import { next } from '../../support/expectations';

const worker = new SharedWorker('/worker.js');
const control = portReceiver(worker);
const connected = next(control.onConnect.bind(control)).then(({ sender }) => ({
  far: remote(sender),
}));

Object.assign(window, {
  async runCase(can, name) {
    const makeSender = (_, options) => portSender(worker, options);
    await runCase({ can, ...(await connected), makeSender }, ...name);
  },
  far: async (method, ...given) => (await connected).far[method](...given),
  async join(name) {
    const sender = portSender(worker);
    sender.receiver.configure(new Service(() => {}).configuration());
    sender.submit(new Hold(name)).catch(() => {});
    return (await sender.submit(new Describe())).peer;
  },
});
