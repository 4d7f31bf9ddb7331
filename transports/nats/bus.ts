import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import { withoutContext } from '../../core/async/async-context';
import { Backlog } from '../../core/bus/bridge/backlog';
import {
  checkBridgeMessage,
  mayLeave,
  type BridgeMessage,
} from '../../core/bus/bridge/bridge-message';
import type { Bridge } from '../../core/bus/bridge/connect';
import { watchInterests, type Interest } from '../../core/bus/bridge/interests';
import {
  BRIDGE_OPTIONS,
  bridgeSettings,
  type BridgeOptions,
  type BridgeSettings,
  type RemoteNode,
} from '../../core/bus/bridge/options';
import { Packer } from '../../core/bus/bridge/packer';
import { Unpacker } from '../../core/bus/bridge/unpacker';
import type { BusEnvelope } from '../../core/bus/envelope';
import type { MessageBus } from '../../core/bus/message-bus';
import { MessagingError } from '../../core/errors/messaging-error';
import { matches } from '../../core/messages/match';
import { getOrCreate } from '../../core/util/collections';
import { DISPOSE } from '../../core/util/handle';
import { warnOfUnknownOptions } from '../../core/util/options';
import {
  checkConnection,
  denied,
  flushed,
  subscribeSafely,
  watchBroker,
  watchDenials,
} from './broker';
import { checkName, patternOf, subjectOf, tokenOf } from './subjects';

/** The options of a bridge over NATS. */
export interface NatsBridgeOptions extends BridgeOptions {
  /** A message's subject is `<prefix>.bus.<topic>`. Default: "callpost". */
  prefix?: string;
}

/**
 * Links a bus to the other buses on a NATS broker. The broker does the fan-out, and picks the
 * member of each consumer group.
 *
 * @example
 * ```ts
 * natsBridge(bus, connection, { in: pattern('orders.>'), out: pattern('orders.>') });
 * ```
 */
export function natsBridge(
  bus: MessageBus,
  connection: NatsConnection,
  options: NatsBridgeOptions,
): Bridge {
  warnOfUnknownOptions('natsBridge', options, { ...BRIDGE_OPTIONS, prefix: 1 });
  const prefix = `${checkName('prefix', options.prefix)}.bus`;
  return new NatsBridge(bridgeSettings(bus, options), checkConnection(connection), prefix);
}

interface Arrived {
  readonly message: BridgeMessage;
  readonly from: RemoteNode;
}

class NatsBridge implements Bridge {
  readonly #settings: BridgeSettings;
  readonly #connection: NatsConnection;
  readonly #prefix: string;
  /** The broker counts as one node, so a message that came from the broker is never sent back. */
  readonly #node: string;
  readonly #subscriptions = new Map<string, { uses: number; subscription: Subscription }>();
  readonly #backlog: Backlog<Arrived>;
  readonly #packer: Packer;
  readonly #unpacker: Unpacker;
  readonly #undo: (() => void)[];
  #isOnline = true;
  #isWaiting = false;

  constructor(settings: BridgeSettings, connection: NatsConnection, prefix: string) {
    const { host, mayRelay } = settings;
    this.#settings = settings;
    this.#connection = connection;
    this.#prefix = prefix;
    this.#node = `nats ${prefix}`;
    this.#backlog = new Backlog(settings);
    this.#packer = new Packer(host);
    this.#unpacker = new Unpacker(settings);
    const remote = {
      node: this.#node,
      hops: 0,
      mayRelay,
      accepts: (envelope: BusEnvelope) => this.#isOnline && mayLeave(settings, envelope),
      takesGroups: ({ topic }: BusEnvelope) => matches(settings.in, topic as string),
    };
    const send = (envelope: BusEnvelope) => this.#publish(envelope);
    const interests = watchInterests(settings, this.#node, (interest, isWanted) =>
      this.#follow(interest, isWanted),
    );
    const closing = host.onClose(this.dispose);
    const watching = watchBroker(connection, (state) => {
      this.#isOnline = state === 'connected';
      if (this.#isOnline) settings.missed(undefined, { name: 'NATS' });
    });
    const denials = watchDenials(connection, (subject) => {
      if (!subject.startsWith(`${prefix}.`)) return;
      const text = `A message was not bridged: ${denied('publishing', subject)}`;
      host.report(new MessagingError('unauthorized', text));
    });
    const outgoing = host.addProxy({ addresses: settings.out, remote, send });
    this.#undo = [
      () => this.#unpacker.close(),
      () => denials.dispose(),
      () => outgoing.dispose(),
      () => interests.dispose(),
      () => watching.dispose(),
      () => closing.dispose(),
    ];
  }

  async synced(): Promise<void> {
    await this.#packer.afterAll(() => flushed(this.#connection));
  }

  readonly dispose = (): void => {
    for (const undo of this.#undo.splice(0)) undo();
    for (const { subscription } of this.#subscriptions.values()) subscription.unsubscribe();
    this.#subscriptions.clear();
    while (this.#backlog.shift());
  };

  [DISPOSE](): void {
    this.dispose();
  }

  #publish(envelope: BusEnvelope): Promise<void> | void {
    const { host } = this.#settings;
    this.#unpacker.window.expectAnswer();
    return this.#packer.pack(envelope, (message) =>
      this.#connection.publish(
        subjectOf(this.#prefix, message.topic),
        JSON.stringify({ ...message, node: host.name }),
      ),
    );
  }

  #follow({ name, pattern, group }: Interest, isWanted: boolean): void {
    const subject =
      pattern === undefined ? subjectOf(this.#prefix, name) : patternOf(this.#prefix, pattern);
    const queue = group && tokenOf(group);
    const key = `${subject} ${queue ?? ''}`;
    if (isWanted) {
      const receive = (message: Msg) => this.#receive(message, group);
      const subscribe = () =>
        subscribeSafely(this.#connection, subject, queue, receive, this.#settings.host.report);
      getOrCreate(this.#subscriptions, key, () => ({ uses: 0, subscription: subscribe() })).uses++;
    } else {
      const held = this.#subscriptions.get(key);
      if (held && --held.uses === 0 && this.#subscriptions.delete(key))
        held.subscription.unsubscribe();
    }
  }

  #receive(message: Msg, group: string | undefined): void {
    const sent = checkBridgeMessage(message.json()) as BridgeMessage & { node?: unknown };
    // The broker's permissions go by the subject, so a message may not claim another topic.
    if (subjectOf(this.#prefix, sent.topic) !== message.subject) return;
    if (group === undefined && sent.path.includes(this.#settings.host.id)) return;
    const from = { name: typeof sent.node === 'string' ? sent.node : 'NATS' };
    this.#backlog.push({ message: { ...sent, groups: group === undefined ? [] : [group] }, from });
    this.#drain();
  }

  #drain(): void {
    for (let next: Arrived | undefined; !this.#isWaiting && (next = this.#backlog.shift());) {
      const { missed } = this.#backlog;
      this.#backlog.missed = 0;
      if (missed > 0) this.#settings.missed(missed, next.from);
      const { message, from } = next;
      const room = withoutContext(() => this.#unpacker.unpack(message, from, this.#node));
      this.#isWaiting = !!room;
      void room?.then(() => {
        this.#isWaiting = false;
        this.#drain();
      });
    }
  }
}
