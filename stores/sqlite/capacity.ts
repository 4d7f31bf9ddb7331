import { HOLDERS_SAMPLE, describeHolders, storeFull, type Holder } from '../../core/store/errors';
import { REPEATS } from '../../core/store/store';
import type { Messages } from './messages';
import type { Tables } from './tables';

// A full store is asked again and again, and must refuse quickly.
const RECHECK_MS = 1000;
// A user's own DELETE leaves the stored count too high. Counting takes time in proportion to the store.
const RECOUNT_MS = 60_000;

const EXPIRED = `
  SELECT expires_at, seq FROM callpost_messages INDEXED BY callpost_expiring
  WHERE expires_at IS NOT NULL AND finished = 0 AND (expires_at, seq) > (?, ?) AND expires_at <= ?
  ORDER BY expires_at, seq LIMIT 2000`;

const EXPIRE = `
  UPDATE callpost_deliveries SET state = 'expired', wake_at = NULL
  WHERE seq = ? AND state = 'waiting' AND name != '${REPEATS}'`;

const HOLDERS = `
  SELECT name, coalesce(state, CASE finished WHEN 1 THEN 'done' ELSE 'waiting' END) AS state
  FROM (SELECT seq, finished FROM callpost_messages ORDER BY seq LIMIT ${HOLDERS_SAMPLE}) AS message
  LEFT JOIN callpost_deliveries AS delivery
  ON delivery.seq = message.seq AND delivery.state NOT IN ('done', 'expired')`;

type Position = { expires_at: number; seq: number };

const START: Position = { expires_at: Number.MIN_SAFE_INTEGER, seq: 0 };

/** Keeps the store within `maxMessages`. Each method runs inside a transaction. */
export class Capacity {
  readonly #tables: Tables;
  readonly #messages: Messages;
  readonly #maxMessages: number;
  /** How far `expire` has come. Expired dead letters stay, and would otherwise be read every time. */
  #position = START;
  #hasReachedEnd = false;
  #checkedAt = -Infinity;
  #countedAt = -Infinity;
  #holders = '';

  constructor(tables: Tables, messages: Messages, maxMessages: number) {
    this.#tables = tables;
    this.#messages = messages;
    this.#maxMessages = maxMessages;
  }

  /** Ends some of the waiting deliveries that have expired, whether or not their name is running. */
  expire(): void {
    if (!this.#tables.hasAdditions) return;
    const { expires_at, seq } = this.#position;
    const page = this.#tables.all<Position>(EXPIRED, expires_at, seq, Date.now());
    for (const { seq } of page) {
      this.#tables.run(EXPIRE, seq);
      this.#messages.finishIfDone(seq);
    }
    this.#position = page.at(-1) ?? this.#position;
    this.#hasReachedEnd = page.length === 0;
  }

  /** Returns the error for a message that has no room. Throwing it would roll back the whole group commit. */
  refusalOf(id: string): Error | undefined {
    const isFull = () => this.#tables.messages >= this.#maxMessages;
    if (!isFull() || this.#messages.withId(id)) return undefined;
    if (Math.abs(Date.now() - this.#checkedAt) >= RECHECK_MS) {
      this.#checkedAt = Date.now();
      // A delivery that was running when `expire` passed may be waiting now.
      if (this.#hasReachedEnd) this.#position = START;
      this.expire();
      this.#recount();
      this.#holders = describeHolders(this.#tables.all<Holder>(HOLDERS));
    }
    if (!isFull()) return undefined;
    return storeFull(`it holds maxMessages (${this.#maxMessages}).${this.#holders}`);
  }

  #recount(): void {
    const isSmall = this.#tables.messages <= HOLDERS_SAMPLE;
    if (!isSmall && Math.abs(Date.now() - this.#countedAt) < RECOUNT_MS) return;
    this.#countedAt = Date.now();
    const [row] = this.#tables.all<{ n: number }>('SELECT count(*) AS n FROM callpost_messages');
    this.#tables.messages = row!.n;
  }
}
