import { MessagingError } from '../errors/messaging-error';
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
}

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
  begin(): Promise<void>;
  /** Renews the lease. */
  extend(): Promise<void>;
  finish(state: 'done' | 'expired'): Promise<void>;
  /** Makes the delivery wait until `at`, with this count of attempts. */
  postpone(at: number, attempts: number, error?: string): Promise<void>;
  /** Makes the delivery a dead letter. */
  bury(error: string): Promise<void>;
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
  /** The options of `enqueue` that this store cannot honour. */
  readonly refuses?: readonly ('priority' | 'delay' | 'repeat')[];
  /** The database handle whose transactions `add` joins. */
  readonly database?: unknown;
  /**
   * Sets the filters of durable names. The names take over matching messages that nobody has
   * received.
   */
  register(filters: ReadonlyMap<string, readonly Match[]>): Promise<void>;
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
  ): Promise<number | undefined>;
  find(id: string): Promise<StoredEntry | undefined>;
  /** The messages that are finished, or that have a dead letter, oldest first. */
  list(state: 'done' | 'dead'): AsyncIterable<StoredEntry>;
  /** Makes dead letters wait again, with no attempts and no expiry. Returns whether there were any. */
  replay(id: string, name?: string): Promise<boolean>;
  /** Removes a message, or one name's delivery of it. Returns whether anything was removed. */
  drop(id: string, name?: string): Promise<boolean>;
}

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

/** The error of a store that takes no more. */
export function storeFull(why: string, cause?: unknown): MessagingError {
  return new MessagingError('overloaded', `The store is full: ${why}`, { cause });
}

/** The error for what a later release has stored. */
export function newerFormat(found: number, known: number): MessagingError {
  const text = `The store has format ${found}, and this callpost knows only ${known}. It is untouched: upgrade callpost.`;
  return new MessagingError('invalid', text);
}
