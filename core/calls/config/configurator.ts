import { ReceiverConfigurator } from './receiver-configurator';
import { SenderConfigurator } from './sender-configurator';

/** Starts a fluent configuration. Every step of its chain can be given to `configure`. */
export const Configurator = {
  sender: (): SenderConfigurator => new SenderConfigurator(),
  receiver: (): ReceiverConfigurator => new ReceiverConfigurator(),
};
