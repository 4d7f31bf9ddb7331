// The shared suite, with a gateway between its sender and its receiver.
import { Configurator, eventReceiver, eventSender } from '../../../../index';
import { natsReceiver, natsSender } from '../../../../transports/nats';
import { webSocketSender } from '../../../../transports/websocket';
import { webSocketReceiver } from '../../../../transports/websocket/server';
import { Far } from '../../../behaviour/far';
import { behavesLikeEveryTransport, runCase } from '../../../behaviour/suite';
import { closing } from '../../../support/cleanup';
import { LeakWatch } from '../../../support/leaks';
import { Broker, describeWithNats } from '../../../support/nats';

const can = { encodes: true, tellsWhy: true, passesGateway: true };

function behavesThroughGateway(can, far, makeOnward) {
  behavesLikeEveryTransport(can, async (...name) => {
    const leaks = new LeakWatch();
    const gateway = closing(webSocketReceiver({ port: 0, exposeStacks: true }));
    gateway.configure(
      Configurator.receiver().forward('>', closing(makeOnward()), { headers: ['Given', 'added'] }),
    );
    gateway.use({ handle: (request, next) => (leaks.watch('forwarded', request.call), next(request)) });
    const { url } = await gateway.ready;
    const makeSender = (_, options) => webSocketSender(url, options);
    await runCase({ can, far, makeSender }, ...name);
    if (name[0] !== 'planted') await leaks.expectCollected();
  });
}

describe('a WebSocket gateway to a receiver in its process', () => {
  const far = new Far(() => eventReceiver('behind a gateway'));
  behavesThroughGateway({ ...can, knowsNames: true }, far, () => eventSender('behind a gateway'));
});

describeWithNats('a WebSocket gateway to NATS', () => {
  const broker = new Broker();
  let near, remote;
  before(async () => {
    await broker.start();
    [near, remote] = [await broker.connect(), await broker.connect()];
  });
  after(() => broker.close());

  const far = new Far(
    (options) => natsReceiver(remote, options),
    () => remote.flush(),
  );
  behavesThroughGateway({ ...can, network: true }, far, () => natsSender(near));
});
