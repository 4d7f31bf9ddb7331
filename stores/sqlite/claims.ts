// A delivery is a row that starts as `waiting`. A claim makes it `delivering` for one lease, and
// the claim's holder then moves it to `done` or `expired` (finish), to `dead` (bury), or back to
// `waiting` (postpone). `wake_at` is when a delay or a lease ends. A row whose lease has run out
// goes back to `waiting`, marked as abandoned. A replay moves a `dead` row back to `waiting`.

import type { Claim } from '../../core/store/store';
import type { GroupCommit } from './group-commit';
import { messageOf, type MessageRow, type Messages } from './messages';
import type { Tables } from './tables';

type ClaimedRow = MessageRow & { attempts: number; claims: number; abandoned: number };

const WAKE = `
  UPDATE callpost_deliveries
  SET abandoned = abandoned OR state = 'delivering', state = 'waiting', wake_at = NULL
  WHERE name = ? AND wake_at <= ?`;

const READY = `
  FROM callpost_deliveries INDEXED BY callpost_ready
  WHERE name = ? AND state = 'waiting' AND wake_at IS NULL ORDER BY priority DESC, seq LIMIT ?`;

const PICK = `
  SELECT message.*, attempts, claims, abandoned
  FROM (SELECT seq, attempts, claims, abandoned ${READY}) JOIN callpost_messages AS message USING (seq)
  ORDER BY message.priority DESC, seq`;

const HOLD = `
  UPDATE callpost_deliveries
  SET state = 'delivering', wake_at = ?, claims = claims + 1, attempts = attempts + 1 - abandoned
  WHERE name = ? AND seq IN (SELECT seq ${READY})`;

const NEXT_WAKE =
  'SELECT wake_at FROM callpost_deliveries WHERE name = ? AND wake_at IS NOT NULL ORDER BY wake_at LIMIT 1';

// `claims` is a fencing token: once a delivery is claimed again, its earlier holder matches no row.
const HELD = "WHERE seq = ? AND name = ? AND claims = ? AND state = 'delivering'";

/** Claims deliveries, and records their outcomes. */
export class Claims {
  readonly #tables: Tables;
  readonly #messages: Messages;
  readonly #commits: GroupCommit;

  constructor(tables: Tables, messages: Messages, commits: GroupCommit) {
    this.#tables = tables;
    this.#messages = messages;
    this.#commits = commits;
  }

  /** Claims up to `limit` of a name's due deliveries. Must run inside a transaction. */
  make(
    name: string,
    limit: number,
    lease: number,
  ): { claims: Claim[]; wakeAt: number | undefined } {
    const tables = this.#tables;
    tables.run(WAKE, name, Date.now());
    const rows = tables.all<ClaimedRow>(PICK, name, limit);
    if (rows.length > 0) tables.run(HOLD, Date.now() + Math.ceil(lease), name, name, limit);
    const wakeAt =
      rows.length < limit
        ? tables.all<{ wake_at: number }>(NEXT_WAKE, name)[0]?.wake_at
        : undefined;
    return { claims: rows.map((row) => this.#claimOf(row, name, lease)), wakeAt };
  }

  #claimOf(row: ClaimedRow, name: string, lease: number): Claim {
    const { seq, attempts, abandoned, claims, keyed } = row;
    const update = (changes: string, ...values: (string | number | null)[]) =>
      this.#commits.run(() => {
        this.#tables.run(
          `UPDATE callpost_deliveries SET ${changes} ${HELD}`,
          ...values,
          seq,
          name,
          claims + 1,
        );
      });
    return {
      message: messageOf(row),
      attempts: attempts + 1 - abandoned,
      wasAbandoned: abandoned === 1,
      begin: () => update('attempts = attempts + 1'),
      extend: () => update('wake_at = ?', Date.now() + Math.ceil(lease)),
      postpone: (at, attempts, error) =>
        update(
          "state = 'waiting', abandoned = 0, wake_at = ?, attempts = ?, error = coalesce(?, error)",
          at,
          attempts,
          error ?? null,
        ),
      bury: (error) => update("state = 'dead', wake_at = NULL, error = ?", error),
      finish: (state) =>
        this.#commits.run(() => {
          // Finishing counts even after the lease has run out, since the work is done.
          const finish =
            "UPDATE callpost_deliveries SET state = ?, wake_at = NULL WHERE seq = ? AND name = ? AND state IN ('waiting', 'delivering')";
          if (this.#tables.run(finish, state, seq, name) > 0)
            this.#messages.finishIfDone(seq, keyed === 1);
        }),
    };
  }
}
