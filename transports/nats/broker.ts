import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import { MessagingError } from '../../core/errors/messaging-error';
import { assertArgument } from '../../core/util/assertions';
import { getOrCreate } from '../../core/util/collections';
import type { ErrorListener } from '../../core/util/error-listener';
import { Listeners, type Handle } from '../../core/util/handle';
import { waitAtMost } from '../../core/util/timer';
import { LONGEST_SUBJECT } from './subjects';

/** How the link to the broker stands, in the terms of a sender's state. */
export type BrokerState = 'connected' | 'connecting' | 'disconnected';

/** Why calls cannot pass in each state but the first. */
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

/** Refuses what is not a connection, such as the promise of one. */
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
    // The client has no public way to say that it is between connections.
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

/** Reports each change, and at once a state that is not `connected`. The client drops what is published meanwhile. */
export function watchBroker(
  connection: NatsConnection,
  listener: (state: BrokerState) => void,
): Handle {
  const { state, listeners } = watcherOf(connection);
  if (state !== 'connected') listener(state);
  return listeners.add(listener);
}

/** Reports each subject to which the broker's permissions have refused a publish. */
export function watchDenials(
  connection: NatsConnection,
  listener: (subject: string) => void,
): Handle {
  return watcherOf(connection).denials.add(listener);
}

/** Says what the broker's permissions have refused. */
export function denied(action: 'publishing' | 'subscribing', subject: string): string {
  return `the broker's permissions deny ${action} to ${subject}.`;
}

/** Resolves when the broker has all that was sent, after any outage. */
export async function flushed(connection: NatsConnection): Promise<void> {
  for (const watcher = watcherOf(connection); watcher.state === 'connecting';) {
    await new Promise<void>((resolve) => {
      const waiting = watcher.listeners.add(() => resolve(waiting.dispose()));
    });
  }
  await connection.flush();
}

/** Waits for a round trip to the broker, but not for long: with the broker lost, there is none. */
export function briefly(roundTrip: () => Promise<unknown>): Promise<void> {
  return waitAtMost(
    2000,
    Promise.resolve()
      .then(roundTrip)
      .catch(() => {}),
  );
}

/** Subscribes. A throw in a callback would end the client's read loop, so none gets out. */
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
      // An answer to it would pass the broker's limit on a line, which drops the whole connection.
      if ((message.reply?.length ?? 0) > LONGEST_SUBJECT)
        throw new Error('A reply subject is too long to answer.');
      receive(message);
    } catch (thrown) {
      report(thrown);
    }
  };
  return connection.subscribe(subject, { queue, callback });
}
