import { MessagingError } from '../../errors/messaging-error';
import type { Match } from '../../messages/match';
import type { Peer } from '../../pipeline/types';
import { assertArgument, checkCount } from '../../util/assertions';
import { getOrCreate } from '../../util/collections';
import { safely } from '../../util/error-listener';
import type { OptionNames } from '../../util/options';
import { quote } from '../../util/text';
import type { Catalog } from '../catalog';
import type { MessageBus } from '../message-bus';
import type { Selector } from '../selectors';
import type { BridgeHost } from './host';
import { hostOfHub, type Hub } from './version-1';

/** The bus at the other end of a bridge. It is the `publisher` of the messages that it brings. */
export interface RemoteNode {
  /** The name that the remote bus claims, unless the `nameOf` option overrides it. */
  readonly name: string;
  /** At the serving end: the peer that connected, with its authenticated identity. */
  readonly peer?: Peer;
}

/** The options of every bridge. */
export interface BridgeOptions {
  /** What may come in. `[]` is nothing, and `pattern('>')` everything. */
  in: Selector;
  /** What may go out. */
  out: Selector;
  /** Whether messages and subscriptions pass between this bridge's links and others. Default: true. */
  relay?: boolean;
  /** How many messages wait for a slow node before the oldest are lost. Default: 10,000. */
  maxBuffered?: number;
  /** How many bytes wait for a slow node before the oldest messages are lost. Default: 16 MiB. */
  maxBufferedBytes?: number;
  /** Called when this bus has missed messages. After a lost link, `count` is undefined. */
  onMissed?: (count: number | undefined, node: RemoteNode) => unknown;
}

/** The names of {@link BridgeOptions}. */
export const BRIDGE_OPTIONS: OptionNames<BridgeOptions> = {
  in: 1,
  out: 1,
  relay: 1,
  maxBuffered: 1,
  maxBufferedBytes: 1,
  onMissed: 1,
};

/** Checked {@link BridgeOptions}. */
export interface BridgeSettings {
  readonly host: BridgeHost;
  readonly in: readonly Match[];
  readonly out: readonly Match[];
  readonly mayRelay: boolean;
  readonly maxBuffered: number;
  readonly maxBufferedBytes: number;
  readonly missed: (count: number | undefined, node: RemoteNode) => void;
}

/** Checks a bridge's options, and fills in the defaults. */
export function bridgeSettings(bus: MessageBus, options: BridgeOptions): BridgeSettings {
  const host = hostOf(bus);
  const { catalog, report } = host;
  host.checkOpen();
  const warn = (lost: number | undefined, { name }: RemoteNode) =>
    lost &&
    report(
      new MessagingError(
        'overloaded',
        `This bus fell behind, and missed ${lost} messages from ${quote(name)}.`,
      ),
    );
  const { onMissed = warn } = options;
  const settings: BridgeSettings = {
    host,
    in: catalog.filterOf("A bridge's `in`", options.in),
    out: catalog.filterOf("A bridge's `out`", options.out),
    mayRelay: options.relay ?? true,
    maxBuffered: checkCount('maxBuffered', options.maxBuffered ?? 10_000),
    maxBufferedBytes: checkCount('maxBufferedBytes', options.maxBufferedBytes ?? 16 * 1024 * 1024),
    missed: (lost, from) => safely(() => onMissed(lost, from), report),
  };
  // The catalog of a 1.0.0 bus keeps no topics.
  (catalog as Partial<Catalog>).trackTopics?.(settings.in, true);
  return settings;
}

const hostsOfHubs = new WeakMap<Hub, BridgeHost>();

function hostOf(bus: MessageBus): BridgeHost {
  assertArgument('publish' in Object(bus), "A bridge's bus", 'a MessageBus', bus);
  return (
    (bus as Partial<MessageBus>).bridgeHost ??
    getOrCreate(hostsOfHubs, bus.hub, () => hostOfHub(bus.hub))
  );
}
