import { outsideTransaction } from '../../async/ambient-transaction';
import { matches } from '../../messages/match';
import { assertArgument, isRecord } from '../../util/assertions';
import { List, getOrCreate } from '../../util/collections';
import { randomKey } from '../../util/ids';
import { readBody, writeBody, type Label } from '../body';
import type { Subscriber } from '../delivery/subscriber';
import type { BusEnvelope } from '../envelope';
import type { Hub } from '../hub';
import { dispatchUnattended } from '../publishing';
import type { BridgeSettings, RemoteNode } from './options';

/** How many nodes a message or a subscription passes at most. */
export const MAX_HOPS = 8;
const MAX_REMEMBERED = 50_000;
// Enough that a subscriber can wait for a later message, and few enough that a slow one is felt.
const MOST_IN_DELIVERY = 64;

/** A message between two nodes. */
export interface BridgeMessage extends Label {
  /** Tells a copy that came another way. Unlike `id`, nobody can guess it and send it first. */
  readonly stamp: string;
  /** The ids of the nodes that it has been through. */
  readonly path: readonly string[];
  readonly body: string;
  /** The groups whose turn has fallen to the node that gets it. */
  readonly groups?: string[];
  /** The durable names that get it from a store. */
  readonly storedFor?: readonly string[];
}

// A message is written once, however many links it goes to.
const packed = new WeakMap<BusEnvelope, BridgeMessage>();
const stamps = new WeakMap<BusEnvelope, string>();

/** Writes a message for other nodes, as it is now. */
export function pack(hub: Hub, envelope: BusEnvelope): BridgeMessage {
  const message = getOrCreate(packed, envelope, () => {
    const { id, topic, time, madeHeaders, route, storedFor } = envelope;
    const shared = Object.entries(madeHeaders ?? {}).filter(([name]) => !/^local-/i.test(name));
    const body = writeBody(hub.catalog, envelope, {
      headers: shared.length > 0 ? Object.fromEntries(shared) : undefined,
    });
    return {
      id,
      topic: topic as string,
      time,
      body,
      stamp: stamps.get(envelope) ?? randomKey(),
      path: route?.path ?? [],
      storedFor,
    };
  });
  return { ...message, path: [...message.path, hub.id] };
}

/** Whether a message may leave by a bridge. */
export function mayLeave(settings: BridgeSettings, { topic, route }: BusEnvelope): boolean {
  return (
    typeof topic === 'string' &&
    (route?.path.length ?? 0) < MAX_HOPS &&
    matches(settings.out, topic)
  );
}

/** Checks what another node has sent. */
export function checkBridgeMessage(message: unknown): BridgeMessage {
  const isShort = (text: unknown) => typeof text === 'string' && text.length <= 256;
  const areTexts = (list: unknown) =>
    Array.isArray(list) && list.every((one) => typeof one === 'string');
  const {
    id,
    topic,
    time,
    stamp,
    path,
    body,
    groups = [],
    storedFor = [],
  } = isRecord(message) ? message : ({} as Record<string, unknown>);
  const isSound =
    isShort(id) &&
    isShort(stamp) &&
    areTexts([topic, body]) &&
    Number.isFinite(time) &&
    areTexts(path) &&
    areTexts(groups) &&
    areTexts(storedFor);
  assertArgument(isSound, 'What came over the bridge', 'a message', message);
  return message as BridgeMessage;
}

/** Parcels that wait, within bounds. When it is full, the oldest are lost. */
export class Backlog<Item extends { message: BridgeMessage }> {
  /** How many were lost since this was last set to 0. */
  missed = 0;
  readonly #settings: BridgeSettings;
  readonly #items = new List<Item>();
  #bytes = 0;

  constructor(settings: BridgeSettings) {
    this.#settings = settings;
  }

  get first(): Item | undefined {
    return this.#items.first?.value;
  }

  push(item: Item): void {
    const { maxBuffered, maxBufferedBytes } = this.#settings;
    this.#items.add(item);
    this.#bytes += item.message.body.length;
    for (
      ;
      this.#items.size > maxBuffered || (this.#bytes > maxBufferedBytes && this.#items.size > 1);
      this.missed++
    )
      this.shift();
  }

  shift(): Item | undefined {
    const item = this.#items.shift();
    this.#bytes -= item?.message.body.length ?? 0;
    return item;
  }
}

const seenBy = new WeakMap<Hub, { newer: Set<string>; older: Set<string> }>();

function isFirstSight(hub: Hub, { stamp, path }: BridgeMessage): boolean {
  const seen = getOrCreate(seenBy, hub, () => ({
    newer: new Set<string>(),
    older: new Set<string>(),
  }));
  if (path.includes(hub.id) || seen.newer.has(stamp) || seen.older.has(stamp)) return false;
  if (seen.newer.add(stamp).size >= MAX_REMEMBERED)
    [seen.older, seen.newer] = [seen.newer, new Set()];
  return true;
}

/** Publishes the parcels that one link brings, at the pace of this bus's subscribers. */
export class Unpacker {
  readonly #settings: BridgeSettings;
  #inDelivery = 0;
  #onRoom: (() => void) | undefined;

  constructor(settings: BridgeSettings) {
    this.#settings = settings;
  }

  /** Never throws. Gives a promise if the next parcel has to wait. */
  unpack(message: BridgeMessage, from: RemoteNode, via: string): Promise<void> | undefined {
    if (!matches(this.#settings.in, message.topic)) return undefined;
    this.#inDelivery++;
    void outsideTransaction(() => this.#publish(message, from, via))
      .catch(this.#settings.hub.report)
      .then(() => {
        this.#inDelivery--;
        this.#onRoom?.();
      });
    return this.#inDelivery < MOST_IN_DELIVERY
      ? undefined
      : new Promise((resolve) => (this.#onRoom = resolve));
  }

  async #publish(message: BridgeMessage, from: RemoteNode, via: string): Promise<void> {
    const { hub, mayRelay } = this.#settings;
    const { groups = [], stamp } = message;
    const isFirst = isFirstSight(hub, message);
    if (hub.scope.reason || (!isFirst && groups.length === 0)) return;
    const { envelope } = readBody(hub.catalog, message, message.body, from);
    for (const name of Object.keys(envelope.madeHeaders ?? {}))
      if (/^local-/i.test(name)) delete envelope.headers[name];
    const path = message.path.includes(via) ? message.path : [...message.path, via];
    envelope.route = { path, mayRelay, isFirst, groups };
    envelope.storedFor = message.storedFor;
    stamps.set(envelope, stamp);
    const isOwed = ({ durable }: Subscriber) => !durable || !message.storedFor?.includes(durable);
    if (hub.admit(envelope) === undefined)
      await dispatchUnattended(hub, envelope, hub.recipients(envelope, isOwed));
  }
}
