import { outsideTransaction } from '../../async/ambient-transaction';
import { matches } from '../../messages/match';
import { getOrCreate } from '../../util/collections';
import type { Handle } from '../../util/handle';
import { readBody } from '../body';
import { isServedFromStore } from '../durable/served-from-store';
import type { BusNode } from '../node';
import { dispatchUnattended } from '../publishing';
import type { BridgeMessage } from './bridge-message';
import { DeliveryWindow } from './delivery-window';
import type { BridgeSettings, RemoteNode } from './options';

const MAX_REMEMBERED = 50_000;

const seenBy = new WeakMap<BusNode, { newer: Set<string>; older: Set<string> }>();

/** False for a copy of a message that has reached this node before, by another way. */
function isFirstSight(node: BusNode, { stamp, path }: BridgeMessage): boolean {
  const seen = getOrCreate(seenBy, node, () => ({
    newer: new Set<string>(),
    older: new Set<string>(),
  }));
  if (path.includes(node.id) || seen.newer.has(stamp) || seen.older.has(stamp)) return false;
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
    this.#watching = settings.node.router.changes.add(({ subscriber, isAdded }) => {
      if (isAdded && !subscriber.remote) this.window.expectAnswer();
    });
  }

  /** Never throws. Returns a promise if the next message has to wait. */
  unpack(message: BridgeMessage, from: RemoteNode, via: string): Promise<void> | undefined {
    if (!matches(this.#settings.in, message.topic)) return undefined;
    return this.window.run(message.body.length, () =>
      outsideTransaction(() => this.#publish(message, from, via)).catch(
        this.#settings.node.context.report,
      ),
    );
  }

  close(): void {
    this.#watching.dispose();
    this.window.close();
  }

  async #publish(message: BridgeMessage, from: RemoteNode, via: string): Promise<void> {
    const { node, mayRelay } = this.#settings;
    const { groups = [], stamp, storedFor, storeId } = message;
    const isFirst = isFirstSight(node, message);
    if (node.context.isClosed || (!isFirst && groups.length === 0)) return;
    const { envelope } = readBody(node.context.catalog, message, message.body, from);
    for (const name of Object.keys(envelope.madeHeaders ?? {}))
      if (/^local-/i.test(name)) delete envelope.headers[name];
    const path = message.path.includes(via) ? message.path : [...message.path, via];
    Object.assign(envelope, {
      route: { stamp, path, mayRelay, isFirst, groups },
      storedFor,
      storeId,
    });
    if (node.guards.check(envelope) === undefined)
      await dispatchUnattended(node, envelope, (one) => !isServedFromStore(one, envelope));
  }
}
