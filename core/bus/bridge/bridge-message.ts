import { matches } from '../../messages/match';
import { assertArgument, isRecord } from '../../util/assertions';
import type { Label } from '../body';
import type { BusEnvelope } from '../envelope';
import type { BridgeSettings } from './options';

/** How many nodes a message or a subscription passes at most. */
export const MAX_HOPS = 8;

/** A message between two nodes. */
export interface BridgeMessage extends Label {
  /**
   * Identifies duplicates that came by another route. Unlike `id`, the stamp cannot be guessed and
   * sent first.
   */
  readonly stamp: string;
  /** The ids of the nodes that the message has been through. */
  readonly path: readonly string[];
  readonly body: string;
  /** The consumer groups for which the receiving node was picked. */
  readonly groups?: string[];
  /** The durable names that get the message from a store. */
  readonly storedFor?: readonly string[];
  /** Identifies that store. */
  readonly storeId?: string;
}

/** Whether a message may leave by a bridge. */
export function mayLeave(settings: BridgeSettings, { topic, passage }: BusEnvelope): boolean {
  return (
    typeof topic === 'string' &&
    (passage?.path.length ?? 0) < MAX_HOPS &&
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
    storeId = '',
  } = isRecord(message) ? message : ({} as Record<string, unknown>);
  const isSound =
    isShort(id) &&
    isShort(stamp) &&
    isShort(storeId) &&
    areTexts([topic, body]) &&
    Number.isFinite(time) &&
    areTexts(path) &&
    areTexts(groups) &&
    areTexts(storedFor);
  assertArgument(isSound, 'What came over the bridge', 'a message', message);
  return message as BridgeMessage;
}
