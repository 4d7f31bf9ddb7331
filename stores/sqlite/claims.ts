// A delivery is a row that starts as `waiting`. A claim makes it `delivering` for one lease, and
// the claim's holder then moves it to `done` or `expired` (finish), to `dead` (bury), or back to
// `waiting` (postpone). `wake_at` is when a delay or a lease ends. A row whose lease has run out
// goes back to `waiting`, marked as abandoned, and loses the attempt of a tentative claim. A replay
// moves a `dead` row back to `waiting`.

import { MOST_SKIPPED, type Claim, type ClaimOptions, type PickTime } from '../../core/store/store';
import { Acknowledgements } from './acknowledgements';
import { freshness } from './freshness';
import type { GroupCommit } from './group-commit';
import { messageOf, type MessageRow, type Messages } from './messages';
import { unescaped, type Tables } from './tables';

type ClaimedRow = Omit<MessageRow, 'finished'> & {
  attempts: number;
  claims: number;
  abandoned: number;
};
type Packed = [
  number,
  string,
  string,
  number,
  number,
  number | null,
  number,
  number,
  number,
  number,
];
type PostponedRow = MessageRow & { wake_at: number; claims: number };
type PackedRow = { priority: number; body: string; rest: string };

// The value of `abandoned` during a tentative claim. callpost 1.0.0 reads the column only in waiting rows.
const TENTATIVE = 2;

const WAKE = `
  UPDATE callpost_deliveries
  SET attempts = attempts - (abandoned = ${TENTATIVE}),
    abandoned = abandoned OR state = 'delivering', state = 'waiting', wake_at = NULL
  WHERE name = ? AND wake_at <= ?`;

const READY = `
  FROM callpost_deliveries INDEXED BY callpost_ready
  WHERE name = ? AND state = 'waiting' AND wake_at IS NULL ORDER BY priority DESC, seq LIMIT ?`;

// A driver spends more on each column of a row than JSON.parse does on all of these.
const CLAIMED = `priority, body,
  json_array(seq, id, topic, time, due_at, expires_at, keyed, attempts, claims, abandoned) AS rest`;

const PICK = `
  SELECT ${CLAIMED}
  FROM (SELECT seq, attempts, claims, abandoned ${READY}) JOIN callpost_messages AS message USING (seq)
  ORDER BY message.priority DESC, seq`;

const PICK_ONE = `
  SELECT ${CLAIMED}
  FROM (SELECT seq, attempts, claims, abandoned FROM callpost_deliveries WHERE name = ? AND seq = ?)
  JOIN callpost_messages USING (seq)`;

const TOPICS = `
  SELECT seq, topic FROM (SELECT seq ${READY}) JOIN callpost_messages USING (seq)
  ORDER BY priority DESC, seq`;

const HOLD = `
  UPDATE callpost_deliveries
  SET state = 'delivering', wake_at = ?, claims = claims + 1, attempts = attempts + 1 - abandoned,
    abandoned = CASE abandoned WHEN 0 THEN ? ELSE abandoned END
  WHERE name = ? AND seq`;

const POSTPONED = `
  SELECT message.*, wake_at, claims FROM callpost_deliveries JOIN callpost_messages AS message USING (seq)
  WHERE name = ? AND wake_at IS NOT NULL AND state = 'waiting'`;

const NEXT_WAKE =
  'SELECT wake_at FROM callpost_deliveries WHERE name = ? AND wake_at IS NOT NULL ORDER BY wake_at LIMIT 1';

// `claims` is a fencing token: once a delivery is claimed again, its earlier holder matches no row.
const HELD = "WHERE seq = ? AND name = ? AND claims = ? AND state = 'delivering'";

/** Claims deliveries, and records their outcomes. */
export class Claims {
  readonly #tables: Tables;
  readonly #acknowledgements: Acknowledgements;
  readonly #commits: GroupCommit;

  constructor(tables: Tables, messages: Messages, commits: GroupCommit) {
    this.#tables = tables;
    this.#acknowledgements = new Acknowledgements(tables, messages, commits);
    this.#commits = commits;
  }

  /** Claims up to `limit` of a name's due deliveries. Must run inside a transaction. */
  make(
    name: string,
    limit: number,
    lease: number,
    { skips, isTentative = false }: ClaimOptions,
  ): { claims: Claim[]; wakeAt: number | undefined } {
    const tables = this.#tables;
    tables.run(WAKE, name, Date.now());
    const isSkipped = ({ topic }: { topic: string }) => !!skips?.(unescaped(topic));
    const held = [Date.now() + Math.ceil(lease), isTentative ? TENTATIVE : 0, name];
    let rows = tables.all<PackedRow>(PICK, name, limit).map(unpack);
    if (rows.some(isSkipped)) {
      rows = tables
        .all<MessageRow>(TOPICS, name, MOST_SKIPPED)
        .filter((row) => !isSkipped(row))
        .slice(0, limit)
        .flatMap(({ seq }) => tables.all<PackedRow>(PICK_ONE, name, seq).map(unpack));
      for (const { seq } of rows) tables.run(`${HOLD} = ?`, ...held, seq);
    } else if (rows.length > 0) {
      tables.run(`${HOLD} IN (SELECT seq ${READY})`, ...held, name, limit);
    }
    const isFresh = freshness(tables);
    const wakeAt =
      rows.length < limit
        ? tables.all<{ wake_at: number }>(NEXT_WAKE, name)[0]?.wake_at
        : undefined;
    return {
      claims: rows.map((row) => this.#claimOf(row, name, lease, isTentative, isFresh)),
      wakeAt,
    };
  }

  /** Implements `Store.reschedule`. Must run inside a transaction. */
  reschedule(name: string, pick: PickTime): void {
    const move = 'UPDATE callpost_deliveries SET wake_at = ? WHERE seq = ? AND name = ?';
    for (const row of this.#tables.all<PostponedRow>(POSTPONED, name)) {
      const at = pick(messageOf(row), row.wake_at, row.claims > 0);
      if (at !== row.wake_at) this.#tables.run(move, at, row.seq, name);
    }
  }

  #claimOf(
    row: ClaimedRow,
    name: string,
    lease: number,
    isTentative: boolean,
    isFresh: () => boolean,
  ): Claim {
    const { seq, attempts, abandoned, claims, keyed } = row;
    const isHeld = () =>
      this.#tables.all(`SELECT 1 FROM callpost_deliveries ${HELD}`, seq, name, claims + 1).length >
      0;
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
      isTentative: isTentative && abandoned === 0,
      isHeld: () =>
        this.#commits.peek(() => isFresh() || isHeld()) || this.#commits.read(isHeld, false),
      begin: () => update(abandoned ? 'attempts = attempts + 1' : 'abandoned = 0'),
      extend: () => update('wake_at = ?', Date.now() + Math.ceil(lease)),
      postpone: (at, attempts, error) =>
        update(
          "state = 'waiting', abandoned = 0, wake_at = ?, attempts = ?, error = coalesce(?, error)",
          at,
          attempts,
          error ?? null,
        ),
      bury: (error, attempts) =>
        update(
          "state = 'dead', wake_at = NULL, error = ?, attempts = coalesce(?, attempts)",
          error,
          attempts ?? null,
        ),
      finish: (state, attempts) =>
        this.#acknowledgements.add(name, { seq, isKeyed: keyed === 1, state, attempts }),
    };
  }
}

function unpack({ priority, body, rest }: PackedRow): ClaimedRow {
  const [seq, id, topic, time, due_at, expires_at, keyed, attempts, claims, abandoned] = JSON.parse(
    rest,
  ) as Packed;
  return {
    seq,
    id,
    topic,
    time,
    priority,
    due_at,
    expires_at,
    keyed,
    body,
    attempts,
    claims,
    abandoned,
  };
}
