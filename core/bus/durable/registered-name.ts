import type { Match } from '../../messages/match';
import type { StoredMatch } from '../../store/store';
import type { ErrorListener } from '../../util/error-listener';

/** How often a process checks that the store has the selectors of its durable names. */
export const CHECK_MS = 2000;
// A minute, counted in checks, so that neither a sleeping laptop nor another machine's clock cuts it short.
const STALE_CHECKS = 30;
// For processes that never live for a minute.
const STALE_AT_START_MS = 3_600_000;

/** One durable subscription's selector, and its bus's `onError`. */
export interface Selection {
  readonly filter: readonly Match[];
  readonly report: ErrorListener;
}

const keyOf = ({ name, pattern }: Match) =>
  pattern === undefined ? `name ${name}` : `pattern ${pattern}`;

/** Each match once, in order. A selector may list thousands of topics, so none is searched for. */
const byKey = (filter: readonly Match[]) => new Map(filter.map((match) => [keyOf(match), match]));

function without(filter: readonly Match[], others: readonly Match[]): Match[] {
  const unwanted = byKey(others);
  return filter.filter((match) => !unwanted.has(keyOf(match)));
}

/**
 * Agrees with other processes on one durable name's stored filter.
 *
 * A match in the filter is wanted, stale or gone. A process marks as stale each match that it does not
 * select, and takes the mark off each match that it does. So a mark that stays for a minute shows that
 * no running process selects the match, which then goes.
 */
export class RegisteredName {
  readonly selections = new Set<Selection>();
  /** The filter in the store, as last seen. */
  stored: readonly StoredMatch[] = [];
  /** The selections that wait for their registration, which goes ahead even if they end first. */
  readonly pending = new Set<Selection>();
  readonly #narrowsAtOnce: boolean;
  /** For each stale match, with its mark, how many checks in a row have seen it. */
  #sightings = new Map<string, number>();
  #hasChecked = false;
  #isSettled = false;

  /** `narrowsAtOnce` is for a store that no other process can use. */
  constructor(narrowsAtOnce: boolean) {
    this.#narrowsAtOnce = narrowsAtOnce;
  }

  /** The matches that this process selects. */
  get wanted(): Match[] {
    const all = [...this.selections, ...this.pending].flatMap(({ filter }) => filter);
    return [...byKey(all).values()];
  }

  add(selection: Selection): void {
    this.selections.add(selection);
    this.pending.add(selection);
  }

  remove(selection: Selection): void {
    this.selections.delete(selection);
    this.#isSettled = false;
  }

  /** Notes a filter that is being stored, or was read outside a check. Returns that filter. */
  saw(stored: readonly StoredMatch[]): readonly StoredMatch[] {
    this.#isSettled = false;
    return (this.stored = stored);
  }

  /** Returns the filter that should replace `stored`. */
  merge(stored: readonly StoredMatch[]): StoredMatch[] {
    const { wanted } = this;
    const wantedByKey = byKey(wanted);
    const kept = stored.flatMap((match): StoredMatch[] => {
      const own = wantedByKey.get(keyOf(match));
      if (own) return [own];
      return this.#isGone(match) ? [] : [{ ...match, staleSince: match.staleSince ?? Date.now() }];
    });
    return [...kept, ...without(wanted, stored)];
  }

  /** Takes the filter that a check has read, and returns whether it has to be written. */
  check(stored: readonly StoredMatch[]): boolean {
    if (this.#isSettled && stored === this.stored) return false;
    const marks = stored.filter((one) => one.staleSince).map((one) => JSON.stringify(one));
    this.#sightings = new Map(marks.map((mark) => [mark, (this.#sightings.get(mark) ?? 0) + 1]));
    this.#hasChecked = true;
    this.stored = stored;
    const isRight = JSON.stringify(this.merge(stored)) === JSON.stringify(stored);
    this.#isSettled = isRight && marks.length === 0;
    return !isRight;
  }

  /** The matches that this process selects, and the stored filter lacks. */
  missing(): Match[] {
    return without(this.wanted, this.stored);
  }

  #isGone(match: StoredMatch): boolean {
    if (this.#narrowsAtOnce) return true;
    if (!this.#hasChecked) return Date.now() - (match.staleSince ?? Infinity) > STALE_AT_START_MS;
    return (this.#sightings.get(JSON.stringify(match)) ?? 0) >= STALE_CHECKS;
  }
}
