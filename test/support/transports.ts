import { MessageChannel } from 'node:worker_threads';
import { eventReceiver, eventSender } from '../../index';
import { httpReceiver, httpSender } from '../../transports/http';
import { natsReceiver, natsSender } from '../../transports/nats';
import { portReceiver, portSender } from '../../transports/port';
import { webSocketSender } from '../../transports/websocket';
import { webSocketReceiver } from '../../transports/websocket/server';
import { afterThis, closing } from './cleanup';
import { handDriven } from './memory-link';
import { describeWithNats, startBroker } from './nats';
import { listen } from './websocket';

let channels = 0;

const inProcess = (isolate) => () => {
  const channel = `transports ${++channels}`;
  return { receiver: eventReceiver(channel), connect: () => eventSender(channel, { isolate }) };
};

const overHttp = (mount) => async (options) => {
  const receiver = httpReceiver(options);
  return { receiver, connect: await mount(receiver) };
};

// Each opens a receiver in this process, and gives the way to make its senders.
const TRANSPORTS = {
  'in process': inProcess(false),
  'in process, isolated': inProcess(true),
  async WebSocket(options) {
    const receiver = webSocketReceiver({ port: 0, ...options });
    const { url } = await receiver.ready;
    return { receiver, connect: (given) => webSocketSender(url, given) };
  },
  'HTTP, through .listener': overHttp(async ({ listener }) => {
    const { port } = await listen(listener);
    return (given) => httpSender(`http://127.0.0.1:${port}`, given);
  }),
  'HTTP, through .fetch': overHttp((receiver) => {
    const fetch = (url, init) => receiver.fetch(new Request(url, init));
    return (given) => httpSender('http://localhost', { fetch, ...given });
  }),
  'a port'(options) {
    const { port1, port2 } = new MessageChannel();
    afterThis(() => port1.close());
    return { receiver: portReceiver(port2, options), connect: (given) => portSender(port1, given) };
  },
  "a user's link that calls the far end directly"(receiverOptions) {
    const { receiver, connect, wire } = handDriven({ receiverOptions });
    wire.isAutomatic = true;
    return { receiver, connect };
  },
  async NATS(options) {
    const connection = await (await startBroker()).connect();
    return {
      receiver: natsReceiver(connection, options),
      connect: (given) => natsSender(connection, given),
    };
  },
};

/**
 * Declares a suite for each transport whose two ends fit in this process, for tests that need Node.
 * `body(open, name)` gets `open(configuration, receiverOptions)`, which gives `{ receiver, connect }`.
 */
export function describeEachTransport(title, body) {
  for (const [name, make] of Object.entries(TRANSPORTS)) {
    const open = async (configuration, options = {}) => {
      const { receiver, connect } = await make(options);
      closing(receiver).configure(configuration);
      await receiver.ready;
      return { receiver, connect: (given?) => closing(connect(given)) };
    };
    (name === 'NATS' ? describeWithNats : describe)(`${title}: ${name}`, () => body(open, name));
  }
}
