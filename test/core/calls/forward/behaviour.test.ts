// The shared suite, with a gateway between its sender and its receiver.
import { Configurator, eventReceiver, eventSender } from '../../../../index';
import { webSocketSender } from '../../../../transports/websocket';
import { webSocketReceiver } from '../../../../transports/websocket/server';
import { Far } from '../../../behaviour/far';
import { behavesLikeEveryTransport, runCase } from '../../../behaviour/suite';
import { closing } from '../../../support/cleanup';
import { LeakWatch } from '../../../support/leaks';

describe('a WebSocket gateway to a receiver in its process', () => {
  const can = { encodes: true, tellsWhy: true, knowsNames: true, passesGateway: true };
  const far = new Far(() => eventReceiver('behind a gateway'));

  behavesLikeEveryTransport(can, async (...name) => {
    const leaks = new LeakWatch();
    const gateway = closing(webSocketReceiver({ port: 0, exposeStacks: true }));
    const onward = closing(eventSender('behind a gateway'));
    gateway.configure(
      Configurator.receiver().forward('>', onward, { headers: ['Given', 'added'] }),
    );
    gateway.use({
      handle: (request, next) => (leaks.watch('a forwarded call', request.call), next(request)),
    });
    const { url } = await gateway.ready;
    await runCase({ can, far, makeSender: (_, options) => webSocketSender(url, options) }, ...name);
    if (name[0] !== 'planted') await leaks.expectCollected();
  });
});
