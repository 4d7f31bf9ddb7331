import { ReceiverConfigurator } from './receiver-configurator';
import { SenderConfigurator } from './sender-configurator';

/**
 * Starts a fluent configuration. Every step of its chain can be given to `configure`.
 *
 * @example
 * const handlers = Configurator.receiver()
 *   .message(Greet)
 *   .handle(({ name }) => `Hello, ${name}`);
 * receiver.configure(handlers);
 * sender.configure(Configurator.sender().message(Greet).intercept(Retry(2)));
 */
export const Configurator = {
  sender: (): SenderConfigurator => new SenderConfigurator(),
  /** `Identity` types `request.peer.identity`. Only a receiver with such peers accepts the result. */
  receiver: <Identity = unknown>(): ReceiverConfigurator<Identity> => new ReceiverConfigurator(),
};
