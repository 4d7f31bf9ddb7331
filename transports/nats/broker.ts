import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import { MessagingError } from '../../core/errors/messaging-error';
import { assertArgument } from '../../core/util/assertions';
import { getOrCreate } from '../../core/util/collections';
import type { ErrorListener } from '../../core/util/error-listener';
import { Listeners, type Handle } from '../../core/util/handle';
import { waitAtMost } from '../../core/util/timer';
import { LONGEST_SUBJECT } from './subjects';

/** The state of the connection to the broker, named like a sender's state. */
export type BrokerState = 'connected' | 'connecting' | 'disconnected';

/** Why calls cannot pass, for each state other than `connected`. */
export const WHY: Record<BrokerState, string> = {
  connected: '',
  connecting: 'the link to the NATS broker was lost.',
  disconnected: 'the NATS connection is closed.',
};

interface Watcher {
  state: BrokerState;
  readonly listeners: Listeners<BrokerState>;
  readonly denials: Listeners<string>;
}

const watchers = new WeakMap<NatsConnection, Watcher>();

/** Throws unless given a connection. A common mistake is the promise of a connection. */
export function checkConnection(connection: NatsConnection): NatsConnection {
  assertArgument(
    'subscribe' in Object(connection),
    'The connection',
    'what `await connect()` gives',
    connection,
  );
  return connection;
}

function watcherOf(connection: NatsConnection): Watcher {
  return getOrCreate(watchers, connection, (): Watcher => {
    // The NATS client has no public way to say that it is reconnecting.
    const isOffline =
      (connection as { protocol?: { connected?: boolean } }).protocol?.connected === false;
    const state = connection.isClosed() ? 'disconnected' : isOffline ? 'connecting' : 'connected';
    const watcher: Watcher = { state, listeners: new Listeners(), denials: new Listeners() };
    const enter = (state: BrokerState) => watcher.listeners.emit((watcher.state = state));
    const follow = async () => {
      for await (const status of connection.status()) {
        const { operation, subject } = ('error' in status ? status.error : {}) as Record<
          string,
          string
        >;
        if (operation === 'publish' && subject) watcher.denials.emit(subject);
        if (status.type === 'disconnect') enter('connecting');
        if (status.type === 'reconnect') enter('connected');
      }
    };
    follow().catch(() => {});
    void connection.closed().then(() => enter('disconnected'));
    return watcher;
  });
}

/**
 * Reports each change of state, and the current state at once unless it is `connected`. The NATS
 * client drops what is published while it is not connected.
 */
export function watchBroker(
  connection: NatsConnection,
  listener: (state: BrokerState) => void,
): Handle {
  const { state, listeners } = watcherOf(connection);
  if (state !== 'connected') listener(state);
  return listeners.add(listener);
}

/** Whether the client has a link to the broker now. */
export function isConnected(connection: NatsConnection): boolean {
  return watcherOf(connection).state === 'connected';
}

/** Reports each subject to which the broker's permissions have refused a publish. */
export function watchDenials(
  connection: NatsConnection,
  listener: (subject: string) => void,
): Handle {
  return watcherOf(connection).denials.add(listener);
}

/** Describes a denial by the broker's permissions, for an error message. */
export function denied(action: 'publishing' | 'subscribing', subject: string): string {
  return `the broker's permissions deny ${action} to ${subject}.`;
}

/** Waits out any outage, and resolves when the broker has received all that was sent. */
export async function flushed(connection: NatsConnection): Promise<void> {
  for (const watcher = watcherOf(connection); watcher.state === 'connecting';) {
    await new Promise<void>((resolve) => {
      const waiting = watcher.listeners.add(() => resolve(waiting.dispose()));
    });
  }
  await connection.flush();
}

/** Waits at most 2 s for a round trip to the broker, since a lost broker never answers. */
export function briefly(roundTrip: () => Promise<unknown>): Promise<void> {
  return waitAtMost(
    2000,
    Promise.resolve()
      .then(roundTrip)
      .catch(() => {}),
  );
}

/**
 * Subscribes to a subject, and reports what `receive` throws: a throw in a callback would end the
 * NATS client's read loop.
 */
export function subscribeSafely(
  connection: NatsConnection,
  subject: string,
  queue: string | undefined,
  receive: (message: Msg) => void,
  report: ErrorListener,
  onDenied?: (why: string) => void,
): Subscription {
  const callback = (error: Error | null, message: Msg) => {
    try {
      if (error?.name === 'PermissionViolationError') {
        const why = denied('subscribing', subject);
        onDenied?.(why);
        throw new MessagingError('unauthorized', `A NATS subscription failed: ${why}`, {
          cause: error,
        });
      }
      if (error) throw error;
      // A reply to so long a subject would pass the broker's line limit, and the broker would drop
      // the whole connection.
      if ((message.reply?.length ?? 0) > LONGEST_SUBJECT)
        throw new Error('A reply subject is too long to answer.');
      receive(message);
    } catch (thrown) {
      report(thrown);
    }
  };
  return connection.subscribe(subject, { queue, callback });
}
