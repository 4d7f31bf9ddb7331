import { outsideTransaction } from '../../async/ambient-transaction';
import { matches } from '../../messages/match';
import { assertArgument, isRecord } from '../../util/assertions';
import { List, getOrCreate } from '../../util/collections';
import { randomKey } from '../../util/ids';
import { readBody, writeBody, type Label } from '../body';
import { dispatchUnattended } from '../delivery/dispatch';
import type { Subscriber } from '../delivery/subscriber';
import type { BusEnvelope } from '../envelope';
import type { Hub } from '../hub';
import type { RemoteNode, Rules } from './options';

/** How many nodes a message or a subscription passes at most. */
export const MOST_HOPS = 8;
const MOST_REMEMBERED = 50_000;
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
export function pack(hub: Hub, letter: BusEnvelope): BridgeMessage {
  const parcel = getOrCreate(packed, letter, () => {
    const { id, topic, time, madeHeaders, passage, storedFor } = letter;
    const shared = Object.entries(madeHeaders ?? {}).filter(([name]) => !/^local-/i.test(name));
    const body = writeBody(hub.catalog, letter, {
      headers: shared.length > 0 ? Object.fromEntries(shared) : undefined,
    });
    return {
      id,
      topic: topic as string,
      time,
      body,
      stamp: stamps.get(letter) ?? randomKey(),
      path: passage?.path ?? [],
      storedFor,
    };
  });
  return { ...parcel, path: [...parcel.path, hub.id] };
}

/** Whether a message may leave by a bridge. */
export function mayLeave(rules: Rules, { topic, passage }: BusEnvelope): boolean {
  return (
    typeof topic === 'string' &&
    (passage?.path.length ?? 0) < MOST_HOPS &&
    matches(rules.out, topic)
  );
}

/** Checks what another node has sent. */
export function checkBridgeMessage(parcel: unknown): BridgeMessage {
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
  } = isRecord(parcel) ? parcel : ({} as Record<string, unknown>);
  const isSound =
    isShort(id) &&
    isShort(stamp) &&
    areTexts([topic, body]) &&
    Number.isFinite(time) &&
    areTexts(path) &&
    areTexts(groups) &&
    areTexts(storedFor);
  assertArgument(isSound, 'What came over the bridge', 'a message', parcel);
  return parcel as BridgeMessage;
}

/** Parcels that wait, within bounds. When it is full, the oldest are lost. */
export class Backlog<Item extends { parcel: BridgeMessage }> {
  /** How many were lost since this was last set to 0. */
  missed = 0;
  readonly #rules: Rules;
  readonly #items = new List<Item>();
  #bytes = 0;

  constructor(rules: Rules) {
    this.#rules = rules;
  }

  get first(): Item | undefined {
    return this.#items.first?.value;
  }

  push(item: Item): void {
    const { maxBuffered, maxBufferedBytes } = this.#rules;
    this.#items.add(item);
    this.#bytes += item.parcel.body.length;
    for (
      ;
      this.#items.size > maxBuffered || (this.#bytes > maxBufferedBytes && this.#items.size > 1);
      this.missed++
    )
      this.shift();
  }

  shift(): Item | undefined {
    const item = this.#items.shift();
    this.#bytes -= item?.parcel.body.length ?? 0;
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
  if (seen.newer.add(stamp).size >= MOST_REMEMBERED)
    [seen.older, seen.newer] = [seen.newer, new Set()];
  return true;
}

/** Publishes the parcels that one link brings, at the pace of this bus's subscribers. */
export class Unpacker {
  readonly #rules: Rules;
  #inDelivery = 0;
  #onRoom: (() => void) | undefined;

  constructor(rules: Rules) {
    this.#rules = rules;
  }

  /** Never throws. Gives a promise if the next parcel has to wait. */
  unpack(parcel: BridgeMessage, from: RemoteNode, via: string): Promise<void> | undefined {
    if (!matches(this.#rules.in, parcel.topic)) return undefined;
    this.#inDelivery++;
    void outsideTransaction(() => this.#publish(parcel, from, via))
      .catch(this.#rules.hub.report)
      .then(() => {
        this.#inDelivery--;
        this.#onRoom?.();
      });
    return this.#inDelivery < MOST_IN_DELIVERY
      ? undefined
      : new Promise((resolve) => (this.#onRoom = resolve));
  }

  async #publish(parcel: BridgeMessage, from: RemoteNode, via: string): Promise<void> {
    const { hub, mayRelay } = this.#rules;
    const { groups = [], stamp } = parcel;
    const isFirst = isFirstSight(hub, parcel);
    if (hub.scope.reason || (!isFirst && groups.length === 0)) return;
    const { letter } = readBody(hub.catalog, parcel, parcel.body, from);
    for (const name of Object.keys(letter.madeHeaders ?? {}))
      if (/^local-/i.test(name)) delete letter.headers[name];
    const path = parcel.path.includes(via) ? parcel.path : [...parcel.path, via];
    letter.passage = { path, mayRelay, isFirst, groups };
    letter.storedFor = parcel.storedFor;
    stamps.set(letter, stamp);
    const isOwed = ({ durable }: Subscriber) => !durable || !parcel.storedFor?.includes(durable);
    if (hub.admit(letter) === undefined)
      await dispatchUnattended(hub, letter, hub.recipients(letter, isOwed));
  }
}
