import type { NatsConnection } from '@nats-io/transport-node';
import { MessageReceiver } from '../../core/calls/message-receiver';
import { MessageSender } from '../../core/calls/message-sender';
import type { Receiver, Sender } from '../../core/pipeline/types';
import { ExchangeDispatcher } from '../../core/wire/exchange-dispatcher';
import { WireObserver } from '../../core/wire/wire-observer';
import { requesting, serving, type NatsReceiverOptions, type NatsSenderOptions } from './ends';

export { natsBridge, type NatsBridgeOptions } from './bus';
export type { NatsReceiverOptions, NatsSenderOptions };

// The broker answers at once a ping to an instance that has gone, so frequent pings find the loss
// early.
const PING_INTERVAL = 5000;

/** Carries each call to one of the instances that handle its name. */
export class NatsDispatcher extends ExchangeDispatcher {
  constructor(connection: NatsConnection, options: NatsSenderOptions = {}) {
    super(requesting(connection, options), { pingInterval: PING_INTERVAL, ...options });
  }
}

/** Subscribes to each name that has a handler, in a queue group. */
export class NatsObserver extends WireObserver<void> {
  constructor(connection: NatsConnection, options: NatsReceiverOptions = {}) {
    super(serving(connection, options), { pingInterval: PING_INTERVAL, ...options });
  }
}

/**
 * Creates a sender over your NATS connection. Closing the sender leaves the connection open.
 *
 * @example
 * ```ts
 * const connection = await connect({ servers: 'localhost:4222' });
 * const user = await natsSender(connection).submit(new GetUser(7));
 * ```
 */
export function natsSender(
  connection: NatsConnection,
  options?: NatsSenderOptions,
): Sender & AsyncDisposable {
  return new MessageSender(new NatsDispatcher(connection, options));
}

/**
 * Creates a receiver on your NATS connection. Close the receiver before the connection, so that
 * running calls are answered.
 *
 * @example
 * ```ts
 * const receiver = natsReceiver(connection);
 * receiver.configure(handlers);
 * await receiver.ready;
 * ```
 */
export function natsReceiver(
  connection: NatsConnection,
  options?: NatsReceiverOptions,
): Receiver<void> & AsyncDisposable {
  return new MessageReceiver(new NatsObserver(connection, options));
}
