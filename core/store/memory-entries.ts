import { Heap, byPriority } from '../util/heap';
import type { Claim, DeliveryState, StoredEntry, StoredMessage } from './store';

/** A message in the memory store. */
export interface Entry {
  message: StoredMessage;
  readonly order: number;
  readonly deliveries: Map<string, Delivery>;
  isFinished: boolean;
  removeAt: number;
  /** Outlives the entry, for `Store.watch`. */
  fate: { wasDropped: boolean } | undefined;
}

/**
 * One message for one durable name. A delivery starts `waiting`, and a claim makes it `delivering`.
 * The claim ends as `done`, `expired` or `dead`, or as `waiting` again if it is postponed or its
 * lease runs out. `replay` makes a `dead` delivery `waiting`. A message is finished once all its
 * deliveries are `done` or `expired`.
 */
export interface Delivery {
  readonly entry: Entry;
  readonly name: string;
  readonly priority: number;
  readonly order: number;
  state: DeliveryState;
  attempts: number;
  error: string | undefined;
  /** When the delivery's delay or lease ends. */
  wakeAt: number;
  wasClaimed: boolean;
  wasAbandoned: boolean;
  /** The running attempt is taken back if its lease ends. */
  isTentative: boolean;
  claim: Claim | undefined;
}

/** The deliveries of one durable name: those that are due, and those that wait for a delay or a lease to end. */
export class NameQueue {
  readonly ready = new Heap<Delivery>(byPriority);
  readonly timed = new Heap<Delivery>((first, second) => first.wakeAt < second.wakeAt);
}

/** Whether a delivery has ended for good. A dead letter may yet be replayed. */
export function isOver({ state }: Delivery): boolean {
  return state === 'done' || state === 'expired';
}

/** Whether a delivery waits for its first attempt. */
export function isUntried(delivery: Delivery | undefined): boolean {
  return delivery?.state === 'waiting' && delivery.attempts === 0;
}

/** A copy of an entry, which later changes do not reach. */
export function snapshotOf({ message, isFinished, deliveries }: Entry): StoredEntry {
  const copies = [...deliveries.values()].map(({ name, state, attempts, error }) => ({
    name,
    state,
    attempts,
    error,
  }));
  return { message, isFinished, deliveries: copies };
}
