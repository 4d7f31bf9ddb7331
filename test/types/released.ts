// Loosely typed programs that compiled against 1.0.0. No stricter type may reject them.
import {
  Call,
  Configurator,
  Retry,
  Return,
  eventReceiver,
  type Configuration,
  type Receiver,
  type ReceiverConfigurator,
} from 'callpost';
import { httpReceiver, type HttpReceiverOptions } from 'callpost/http';
import { webSocketReceiver } from 'callpost/websocket/server';

class Double extends Call<number> {}

export const mock = Return(1);
export const server = webSocketReceiver({ port: 0, authenticate: ({ token }) => token });
export const doubling = Configurator.receiver().message(Double);

export function mocks<M extends object>(messageClass: new () => M, value: unknown) {
  const list = [Return(1)];
  list.push(Return('text'), Return(), Retry());
  Configurator.sender().message(messageClass).intercept(Return(value));
  Configurator.receiver().message(Double).intercept(Return('not checked'));
  return Configurator.receiver().message(messageClass).intercept(Return(value));
}

export function handling<Result>(messageClass: new () => Call<Result>, make: () => Result) {
  const all: ReceiverConfigurator = Configurator.receiver().message(messageClass).handle(make);
  return all;
}

export function identities(options: HttpReceiverOptions) {
  let receiver = webSocketReceiver({ port: 0, authenticate: () => 'a name' });
  receiver.onConnect((peer) => peer.identity as { id: number });
  receiver = webSocketReceiver({ port: 0, authenticate: () => ({ id: 7 }) });
  const all: Receiver[] = [receiver, eventReceiver('app'), httpReceiver(options)];
  const handlers = Configurator.receiver()
    .message(Double)
    .handle((_, { peer }) => (peer?.identity as { id: number }).id);
  return all.map((one) => one.configure(handlers));
}

export function configure<C extends Configuration<'receiver'>>(receiver: Receiver, given: C) {
  return receiver.configure(given);
}

export function wrapped(inner: Receiver): Receiver[] {
  const annotated = (given: Configuration<'receiver'>) => inner.configure(given);
  return [
    { ...inner, configure: (given) => inner.configure(given) },
    { ...inner, configure: annotated },
  ];
}
