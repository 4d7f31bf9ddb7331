import 'reflect-metadata';
import { MessageChannel } from 'node:worker_threads';
import { expect } from 'chai';
import Database from 'libsql';
import { container } from 'tsyringe';
import { Subscribe, connectBus, memoryStore, serveBus, topic } from '../core/bus';
import {
  CircuitBreaker,
  Concurrency,
  Configurator,
  Idempotent,
  Message,
  RateLimit,
  Retry,
  eventReceiver,
  eventSender,
} from '../index';
import { tsyringeContainer } from '../integrations/tsyringe';
import { Tracing } from '../interceptors/tracing';
import { jetStreamStore } from '../stores/jetstream';
import { sqliteStore, sqliteTransactions } from '../stores/sqlite';
import { httpReceiver, httpSender } from '../transports/http';
import { natsBridge, natsReceiver, natsSender } from '../transports/nats';
import { portReceiver, portSender } from '../transports/port';
import { webSocketSender } from '../transports/websocket';
import { webSocketReceiver } from '../transports/websocket/server';
import { newBus } from './support/bus';
import { afterThis, closing, optionWarnings } from './support/cleanup';
import { Ping, localPair, pingPair } from './support/local';
import { describeWithNats, startBroker } from './support/nats';
import { listen } from './support/websocket';

const NOTHING = { in: [], out: [] };
const noop = () => {};

function port() {
  const { port1 } = new MessageChannel();
  afterThis(() => port1.close());
  return port1;
}

const PLACES = {
  eventSender: (options) => eventSender('options', options),
  eventReceiver: (options) => closing(eventReceiver('options', options)),
  'sender.close': (options) => localPair().sender.close(options),
  webSocketSender: async (options) =>
    closing(webSocketSender(`ws://127.0.0.1:${(await listen()).port}`, options)),
  reconnect: (reconnect) => closing(portSender(port(), { reconnect })),
  webSocketReceiver: (options) => closing(webSocketReceiver({ port: 0, ...options })),
  httpSender: (options) => httpSender('http://127.0.0.1', options),
  httpReceiver,
  portSender: (options) => closing(portSender(port(), options)),
  portReceiver: (options) => closing(portReceiver(port(), options)),
  submit: (options) => pingPair(noop).ping(1, options),
  stream: (options) =>
    pingPair(() => [])
      .sender.stream(new Ping(), options)
      .next(),
  'request.with': (changes) => pingPair((_, request) => void request.with(changes)).ping(),
  'receiver.close': (options) => localPair().receiver.close(options),
  Message,
  '.message': (options) => Configurator.sender().message(Ping, options),
  Retry: (options) => Retry(1, options),
  Concurrency: (options) => Concurrency(1, options),
  RateLimit: (options) => RateLimit(1, options),
  CircuitBreaker,
  Idempotent,
  Tracing,
  tsyringeContainer: (options) => tsyringeContainer(container, options),
  MessageBus: newBus,
  child: (options) => newBus().child(options),
  topic: (options) => topic('n', options),
  publish: (options) => newBus().publish('n', 1, options),
  'publish of a message': (options) => newBus().publish(new Ping(), options),
  publishAsync: (options) => newBus().publishAsync('n', 1, options),
  enqueue: (options) => newBus().enqueue('n', 1, options),
  subscribe: (options) => newBus().subscribe('n', noop, options),
  'a durable backoff': (backoff) => newBus().subscribe('n', noop, { durable: 'd', backoff }),
  subscribeBatch: (options) => newBus().subscribeBatch('n', noop, { size: 1, age: 1, ...options }),
  Subscribe: (options) => Subscribe('n', options),
  subscribeInstance(options) {
    @Subscribe('n')
    class Listener {
      handle() {}
    }
    newBus().subscribeInstance(Listener, options);
  },
  next: (options) => void newBus().next('n', options).catch(noop),
  messages: (options) => newBus().messages('n', options),
  'bus.close': (options) => newBus().close(options),
  serveBus: (options) => serveBus(newBus(), localPair().receiver, { ...NOTHING, ...options }),
  connectBus: (options) => connectBus(newBus(), localPair().sender, { ...NOTHING, ...options }),
  memoryStore,
  sqliteStore: (options) => sqliteStore(new Database(':memory:'), options),
  sqliteTransactions: (options) => sqliteTransactions(new Database(':memory:'), options),
};

const NATS_PLACES = {
  natsSender: (options, connection) => closing(natsSender(connection, options)),
  natsReceiver: (options, connection) => closing(natsReceiver(connection, options)).ready,
  natsBridge: (options, connection) => natsBridge(newBus(), connection, { ...NOTHING, ...options }),
  jetStreamStore: (options, connection) => jetStreamStore(connection, options),
};

async function expectOneWarningEach(places, ...more) {
  for (const [place, use] of Object.entries(places)) {
    const name = `misspelt in ${place}`;
    for (const _ of ['first', 'again']) await use({ [name]: 1 }, ...more);
    expect(
      optionWarnings.splice(0).map((text) => text.includes(`"${name}"`)),
      place,
    ).to.deep.equal([true]);
  }
}

describe('an unknown option', () => {
  it('gets one warning that names it, wherever it is given', () => expectOneWarningEach(PLACES));

  it('gets one for a number in place of the options', async () => {
    await pingPair(noop).ping(1, 2000);
    expect(optionWarnings.splice(0)).to.deep.equal([
      'callpost: a call has no option that is a bare number, and ignores it.',
    ]);
  });

  describeWithNats('on NATS', () => {
    it('gets one too', async () =>
      expectOneWarningEach(NATS_PLACES, await (await startBroker()).connect()));
  });
});
