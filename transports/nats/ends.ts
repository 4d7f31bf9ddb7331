import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import { withoutContext } from '../../core/async/async-context';
import { handle, type Handle } from '../../core/util/handle';
import type { ExchangeTransport } from '../../core/wire/exchange-dispatcher';
import type { WireOptions } from '../../core/wire/settings';
import type { Acceptor, ReceiverOptions, ServerTransport } from '../../core/wire/wire-observer';
import { WHY, briefly, checkConnection, flushed, subscribeSafely, watchBroker } from './broker';
import { Inbox } from './inbox';
import { checkName, nameIn, patternOf, subjectOf } from './subjects';

/** The options of a NATS sender. */
export interface NatsSenderOptions extends WireOptions {
  /** A message's subject is `<prefix>.call.<name>`. Default: "callpost". */
  prefix?: string;
}

/** The options of a NATS receiver. */
export interface NatsReceiverOptions extends ReceiverOptions, Pick<NatsSenderOptions, 'prefix'> {}

// All receivers share one queue group, so that a call has one handler however many services
// subscribe to its name.
const QUEUE = 'callpost';

function traitsOf(connection: NatsConnection) {
  checkConnection(connection);
  return {
    network: true,
    optionNames: { prefix: 1 },
    maxFrameBytes: () => connection.info?.max_payload ?? Infinity,
  };
}

/** Returns a message's NATS headers, which only a plain JSON-RPC client sends. */
function headersOf({ headers }: Msg): Record<string, string> | undefined {
  return (
    headers &&
    Object.fromEntries(headers.keys().map((name) => [name.toLowerCase(), headers.get(name)]))
  );
}

/** The sending side of the NATS transport. */
export function requesting(
  connection: NatsConnection,
  options: NatsSenderOptions,
): ExchangeTransport {
  const prefix = `${checkName('prefix', options.prefix)}.call`;
  let inbox: Inbox;
  let watching: Handle;
  return {
    ...traitsOf(connection),
    packs: true,
    start(settings, onState) {
      inbox = new Inbox(connection, settings);
      watching = watchBroker(connection, (state) => onState(state, WHY[state]));
    },
    open: (type, events) => Object.assign(inbox.call(subjectOf(prefix, type)), { events }),
    async close() {
      watching.dispose();
      // A held cancel waits for its receiver's address, which is at most a round trip away unless
      // the instance is busy.
      await briefly(() => connection.flush());
      inbox.close();
    },
  };
}

/** The receiving side of the NATS transport. */
export function serving(
  connection: NatsConnection,
  options: NatsReceiverOptions,
): ServerTransport<void> {
  const prefix = `${checkName('prefix', options.prefix)}.call`;
  const subscriptions = new Set<Subscription>();
  let acceptor: Acceptor;
  let inbox: Inbox;
  let watching: Handle;

  const accept = (type: string, message: Msg) => {
    const link = inbox.serve(message);
    const requestHeaders = headersOf(message);
    const events = (link.events = acceptor.accept(link, { exchange: true, type, requestHeaders }));
    events.frame(message.string());
  };
  // Unlike unsubscribing, draining still delivers the messages that the broker has already sent.
  const drain = (subscription: Subscription) => briefly(() => subscription.drain());
  const subscribe = (subject: string, typeOf: (message: Msg) => string) => {
    const subscription = subscribeSafely(
      connection,
      subject,
      QUEUE,
      // The connection's callbacks keep the context in which the connection was opened, which is
      // not this call's.
      (message) => withoutContext(() => accept(typeOf(message), message)),
      acceptor.settings.report,
    );
    subscriptions.add(subscription);
    return handle(() => subscriptions.delete(subscription) && void drain(subscription));
  };

  return {
    ...traitsOf(connection),
    async listen(given) {
      acceptor = given;
      inbox = new Inbox(connection, acceptor.settings);
      watching = watchBroker(
        connection,
        (state) => state !== 'connected' && inbox.endAll(WHY[state]),
      );
      // Waits a microtask, so that `ready` covers a configure() that comes straight after.
      await Promise.resolve();
      await flushed(connection);
    },
    serve: (type) => subscribe(subjectOf(prefix, type), () => type),
    serveMatching: (pattern) =>
      subscribe(patternOf(prefix, pattern), ({ subject }) => nameIn(prefix, subject)),
    async stop() {
      await Promise.all([...subscriptions].map(drain));
      subscriptions.clear();
    },
    async close() {
      watching.dispose();
      inbox.close();
      await briefly(() => connection.flush());
    },
  };
}
