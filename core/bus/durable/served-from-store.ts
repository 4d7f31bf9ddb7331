import type { Store } from '../../store/store';
import { getOrCreate } from '../../util/collections';
import { randomKey } from '../../util/ids';
import type { Subscriber } from '../delivery/subscriber';
import type { BusEnvelope } from '../envelope';

const UNKNOWN = 'unknown ';
const madeUpIds = new WeakMap<Store, string>();

/** The store's own id, or else a made-up id that stands for this store object alone. */
export function storeIdOf(store: Store): string {
  return store.id ?? getOrCreate(madeUpIds, store, () => UNKNOWN + randomKey());
}

/** Whether a subscriber gets a message from its store, and so must not get it from the queue or a bridge too. */
export function isServedFromStore({ durable }: Subscriber, envelope: BusEnvelope): boolean {
  const { storedFor, storeId = UNKNOWN, passage } = envelope;
  if (!durable || !storedFor) return false;
  const ownId = storeIdOf(durable.store);
  if (!passage) return ownId === storeId;
  // Without both ids to compare, nodes that use one durable name are taken to share a lasting store.
  const mayBeShared =
    !durable.store.isVolatile && [ownId, storeId].some((id) => id.startsWith(UNKNOWN));
  return (ownId === storeId || mayBeShared) && storedFor.includes(durable.name);
}
