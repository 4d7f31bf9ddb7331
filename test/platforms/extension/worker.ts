import { Configurator } from '../../../index';
import { extensionReceiver, extensionSender } from '../../../transports/extension';
import { Far, expose } from '../../behaviour/far';
import { Echo, Service } from '../../behaviour/service';
import { AskTab } from './messages';

expose(new Far((options) => extensionReceiver('suite', options)), extensionReceiver('control'));

const receiver = extensionReceiver('service');
const born = Math.random();
receiver.configure(new Service(() => {}).configuration());
receiver.configure(
  Configurator.receiver()
    .message(AskTab)
    .handle(async (_, { peer: { identity } }) => {
      const sender = extensionSender('tab', { tabId: identity.tab.id });
      const echo = await sender.submit(new Echo(7n)).finally(() => sender.close());
      return { born, origin: identity.origin, echo: String(echo) };
    }),
);
