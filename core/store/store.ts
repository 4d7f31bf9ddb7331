import type { Match } from '../messages/match';
import { checkCount, checkDuration } from '../util/assertions';
import type { OptionNames } from '../util/options';

/** A message as a store keeps it. Times are on the scale of `Date.now()`. */
export interface StoredMessage {
  readonly id: string;
  readonly topic: string;
  /** The message's data and headers, encoded. */
  readonly body: string;
  readonly time: number;
  readonly priority: number;
  readonly dueAt: number;
  readonly expiresAt: number | undefined;
  /** The id is a user's key, which stays taken for `keepKeys` after the message has finished. */
  readonly isKeyed: boolean;
  /**
   * On `add`: the id of the repeating message of which this is an occurrence. A name that has not
   * begun an earlier occurrence gets no further one. Nothing is added if that message is gone.
   */
  readonly series?: string;
}

/** One part of a durable name's filter. `staleSince` is when a process last found it unwanted. */
export type StoredMatch = Match & { readonly staleSince?: number };

/** Durable names, each with its filter. */
export type Filters = ReadonlyMap<string, readonly StoredMatch[]>;

/** Returns the filter to store for a name, given the one that is stored. */
export type MergeFilter = (name: string, stored: readonly StoredMatch[]) => readonly StoredMatch[];

/** Returns the new time of a delivery that waits until `at`. */
export type PickTime = (message: StoredMessage, at: number, wasClaimed: boolean) => number;

/** The state of a message's delivery to one durable name. */
export type DeliveryState = 'waiting' | 'delivering' | 'done' | 'expired' | 'dead';

/** One message for one durable name. */
export interface StoredDelivery {
  readonly name: string;
  readonly state: DeliveryState;
  readonly attempts: number;
  /** The last failure, encoded. */
  readonly error: string | undefined;
}

/** All that a store knows of a message. */
export interface StoredEntry {
  readonly message: StoredMessage;
  readonly isFinished: boolean;
  readonly deliveries: readonly StoredDelivery[];
}

/** The right to deliver one message to one name, until the lease runs out. */
export interface Claim {
  readonly message: StoredMessage;
  /** How many attempts have begun. This attempt is included, unless `wasAbandoned`. */
  readonly attempts: number;
  /** The last holder's lease ran out with no outcome. This attempt is not counted until `begin`. */
  readonly wasAbandoned: boolean;
  /** This attempt is taken back if the lease runs out before `begin`. */
  readonly isTentative?: boolean;
  /** Counts the attempt of an abandoned or tentative claim. */
  begin(): Promise<void>;
  /** False once the delivery has been removed, or claimed again. */
  isHeld?(): boolean | Promise<boolean>;
  /** Renews the lease. */
  extend(): Promise<void>;
  /** Ends the delivery. `attempts` corrects the count. */
  finish(state: 'done' | 'expired', attempts?: number): Promise<void>;
  /** Makes the delivery wait until `at`, with this count of attempts. */
  postpone(at: number, attempts: number, error?: string): Promise<void>;
  /** Makes the delivery a dead letter. `attempts` corrects the count. */
  bury(error: string, attempts?: number): Promise<void>;
}

/** What a consumer asks of `Store.claim`. A store may ignore any of it. */
export interface ClaimOptions {
  /** Makes the claims tentative, since a process can die before their handlers start. */
  readonly isTentative?: boolean;
  /** Whether to leave a topic's deliveries to other consumers. */
  readonly skips?: (topic: string) => boolean;
  /** Ends a claim that waits in the store for a message. */
  readonly signal?: AbortSignal;
}

/** Where a bus keeps enqueued messages: one delivery of each for every registered name that matches. */
export interface Store {
  /** The same in every process that uses this store, and in no other. Bridged buses compare it. */
  readonly id?: string;
  readonly keepsFinished: boolean;
  /** The contents are lost with the process, so a closing bus first delivers all that is due. */
  readonly isVolatile?: boolean;
  /** How often to look for what other processes have added, in milliseconds. */
  readonly pollInterval: number;
  /** False if a claim that is given back may lose its place, so that consumers must not prefetch. */
  readonly allowsPrefetch?: boolean;
  /** The options of `enqueue` that this store cannot honour. */
  readonly refuses?: readonly ('priority' | 'delay' | 'repeat')[];
  /** The database handle whose transactions `add` joins. */
  readonly database?: unknown;
  /**
   * Sets the filters of durable names. The names take over matching messages that nobody has
   * received. A store that has `filters` stores what `merge` returns, in one atomic step.
   */
  register(filters: ReadonlyMap<string, readonly Match[]>, merge?: MergeFilter): Promise<void>;
  /** Reads every name's filter. A filter that has not changed should be the same array again. */
  filters?(): Promise<Filters>;
  /** Removes a name with its deliveries. */
  unregister(name: string): Promise<void>;
  /**
   * Stores a message for the durable names that match, or only for `to`. Returns those names, or
   * undefined if the message's id is taken.
   */
  add(message: StoredMessage, to?: string): Promise<string[] | undefined>;
  /**
   * For a store that drops what no name takes: keeps the message that is about to be added under
   * this id for names that are registered later, until the returned function is called.
   */
  hold?(id: string): () => void;
  /**
   * Takes a message that `add` has just stored. Returns a function that tells whether the message
   * has since been removed without having finished.
   */
  watch?(message: StoredMessage): (() => boolean | Promise<boolean>) | undefined;
  /** Stores a message as finished. */
  record(message: StoredMessage): Promise<void>;
  /** Finishes a message that no name has taken, since an ordinary subscriber had it. */
  markReceived(id: string): Promise<void>;
  /** Hands up to `limit` due deliveries to `take`. Returns when the next may fall due, if known. */
  claim(
    name: string,
    limit: number,
    lease: number,
    take: (claim: Claim) => void,
    options?: ClaimOptions,
  ): Promise<number | undefined>;
  /** Returns the names that have a due delivery. Without it, every idle name claims at each poll. */
  poll?(): Promise<Iterable<string>>;
  /** Moves each of a name's postponed deliveries to the time that `pick` returns. */
  reschedule?(name: string, pick: PickTime): Promise<void>;
  find(id: string): Promise<StoredEntry | undefined>;
  /** The messages that are finished, or that have a dead letter, oldest first. */
  list(state: 'done' | 'dead'): AsyncIterable<StoredEntry>;
  /** Makes dead letters wait again, with no attempts and no expiry. Returns whether there were any. */
  replay(id: string, name?: string): Promise<boolean>;
  /** Removes a message, or one name's delivery of it. Returns whether anything was removed. */
  drop(id: string, name?: string): Promise<boolean>;
}

/** The durable name under which repeating messages wait. A user's name cannot contain a colon. */
export const REPEATS = 'callpost:repeat';

/** How many due deliveries a claim looks at, at most, to get past those that it skips. */
export const MOST_SKIPPED = 2000;

/** The options of every store. Times are in milliseconds. */
export interface StoreOptions {
  /** How long a message that nobody has received waits for a durable subscriber. Default: 7 days; in memory, 0. */
  retention?: number;
  /** How long a finished message is kept for the record. Default: 0. */
  keepFinished?: number;
  /** How long the `key` of a finished message stays taken. Default: one day. */
  keepKeys?: number;
  /**
   * How many messages the store holds before `enqueue` is `overloaded`. Default: 10,000,000; in
   * memory, 1,000,000.
   */
  maxMessages?: number;
}

/** The names of {@link StoreOptions}. */
export const STORE_OPTIONS: OptionNames<StoreOptions> = {
  retention: 1,
  keepFinished: 1,
  keepKeys: 1,
  maxMessages: 1,
};

const DAY = 24 * 60 * 60 * 1000;
// Stands for "for ever" where a time has to be an integer.
const CENTURY = 36_500 * DAY;

/** Checks a store's options, and fills in the defaults. */
export function storeSettings(
  options: StoreOptions,
  defaults?: StoreOptions,
): Required<StoreOptions> {
  const span = (name: keyof StoreOptions, fallback: number) =>
    Math.ceil(
      Math.min(checkDuration(name, options[name] ?? defaults?.[name] ?? fallback), CENTURY),
    );
  return {
    retention: span('retention', 7 * DAY),
    keepFinished: span('keepFinished', 0),
    keepKeys: span('keepKeys', DAY),
    maxMessages: checkCount(
      'maxMessages',
      options.maxMessages ?? defaults?.maxMessages ?? 10_000_000,
    ),
  };
}

/** How long a message stays once it has finished. */
export function keepTime(
  { keepFinished, keepKeys }: Required<StoreOptions>,
  isKeyed: boolean,
): number {
  return Math.max(keepFinished, isKeyed ? keepKeys : 0);
}
