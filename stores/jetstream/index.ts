import type { NatsConnection } from '@nats-io/transport-node';
import {
  STORE_OPTIONS,
  storeSettings,
  type Store,
  type StoreOptions,
} from '../../core/store/store';
import { checkCount } from '../../core/util/assertions';
import { warnOfUnknownOptions } from '../../core/util/options';
import { checkConnection } from '../../transports/nats/broker';
import { checkName } from '../../transports/nats/subjects';
import { Layout } from './layout';
import { JetStreamStore } from './store';
import { Streams } from './streams';

/** The options of a JetStream store. An option that is left out leaves existing streams as they are. */
export interface JetStreamStoreOptions extends StoreOptions {
  /** The prefix of the store's stream names and subjects. Default: "callpost". */
  prefix?: string;
  /** How many servers of a cluster keep each message. Default: 1. */
  replicas?: number;
  /** How many bytes each of the six streams may hold. Some brokers require it. Default: no limit. */
  maxBytes?: number;
}

/**
 * Creates a bus's store in NATS JetStream, which many machines can share. The store does not
 * support `priority`, `delay`, `at` or `repeat`.
 *
 * @example
 * ```ts
 * const connection = await connect({ servers: 'localhost:4222' });
 * const bus = new MessageBus({ store: jetStreamStore(connection, { replicas: 3 }) });
 * ```
 */
export function jetStreamStore(
  connection: NatsConnection,
  options: JetStreamStoreOptions = {},
): Store {
  warnOfUnknownOptions('jetStreamStore', options, {
    ...STORE_OPTIONS,
    prefix: 1,
    replicas: 1,
    maxBytes: 1,
  });
  const { replicas = 1, maxBytes } = options;
  const settings = {
    ...storeSettings(options),
    replicas: checkCount('replicas', replicas),
    maxBytes: maxBytes === undefined ? maxBytes : checkCount('maxBytes', maxBytes),
  };
  const isGiven = ([name]: [string, unknown]) =>
    options[name as keyof typeof settings] !== undefined;
  const given = Object.fromEntries(Object.entries(settings).filter(isGiven));
  const layout = new Layout(
    checkConnection(connection),
    checkName('prefix', options.prefix),
    settings,
    given,
  );
  return new JetStreamStore(new Streams(connection, layout), settings);
}
