import { outsideTransaction } from '../../async/ambient-transaction';
import { captureContext } from '../../async/async-context';
import { matches } from '../../messages/match';
import { getOrCreate } from '../../util/collections';
import type { Handle } from '../../util/handle';
import { readBody } from '../body';
import type { BridgeMessage } from './bridge-message';
import { DeliveryWindow } from './delivery-window';
import type { BridgeHost } from './host';
import type { BridgeSettings, RemoteNode } from './options';

const MAX_REMEMBERED = 50_000;

const seenBy = new WeakMap<BridgeHost, { newer: Set<string>; older: Set<string> }>();

/** False for a copy of a message that has reached this node before, by another way. */
function isFirstSight(host: BridgeHost, { stamp, path }: BridgeMessage): boolean {
  const seen = getOrCreate(seenBy, host, () => ({
    newer: new Set<string>(),
    older: new Set<string>(),
  }));
  if (path.includes(host.id) || seen.newer.has(stamp) || seen.older.has(stamp)) return false;
  if (seen.newer.add(stamp).size >= MAX_REMEMBERED)
    [seen.older, seen.newer] = [seen.newer, new Set()];
  return true;
}

/** Publishes the messages that one link brings, at the pace of this bus's subscribers. */
export class Unpacker {
  readonly window: DeliveryWindow;
  readonly #settings: BridgeSettings;
  readonly #watching: Handle;

  constructor(settings: BridgeSettings) {
    this.#settings = settings;
    this.window = new DeliveryWindow(settings);
    this.#watching = settings.host.onChange(({ remote, isActive }) => {
      if (isActive && !remote) this.window.expectAnswer();
    });
  }

  /** Never throws. Returns a promise if the next message has to wait. */
  unpack(message: BridgeMessage, from: RemoteNode, via: string): Promise<void> | undefined {
    if (!matches(this.#settings.in, message.topic)) return undefined;
    const publish = () => outsideTransaction(() => this.#publish(message, from, via));
    // Each message gets a copy of the link's async context, so that an `enterWith` does not reach the next message.
    return this.window.run(message.body.length, () =>
      captureContext()(publish).catch(this.#settings.host.report),
    );
  }

  close(): void {
    this.#watching.dispose();
    this.window.close();
  }

  async #publish(message: BridgeMessage, from: RemoteNode, via: string): Promise<void> {
    const { host, mayRelay } = this.#settings;
    const { groups = [], stamp, storedFor, storeId } = message;
    const isFirst = isFirstSight(host, message);
    if (host.scope.reason || (!isFirst && groups.length === 0)) return;
    const { envelope } = readBody(host.catalog, message, message.body, from);
    for (const name of Object.keys(envelope.madeHeaders ?? {}))
      if (/^local-/i.test(name)) delete envelope.headers[name];
    const path = message.path.includes(via) ? message.path : [...message.path, via];
    Object.assign(envelope, {
      passage: { stamp, path, mayRelay, isFirst, groups },
      storedFor,
      storeId,
    });
    await host.receive(envelope);
  }
}
