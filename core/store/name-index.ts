import { TopicIndex } from '../messages/topic-index';
import type { Filters, MergeFilter, StoredMatch } from './store';

/** A store's durable names in memory. Finds the names of a topic without a look at the others. */
export class NameIndex {
  readonly filters = new Map<string, readonly StoredMatch[]>();
  readonly #topics = new TopicIndex<string>();
  readonly #ranks = new Map<string, number>();
  #lastRank = 0;

  constructor(filters: Iterable<readonly [string, readonly StoredMatch[]]> = []) {
    for (const [name, filter] of filters) this.set(name, filter);
  }

  set(name: string, filter: readonly StoredMatch[]): void {
    this.#unlist(name);
    this.filters.set(name, filter);
    if (!this.#ranks.has(name)) this.#ranks.set(name, ++this.#lastRank);
    for (const match of filter) this.#topics.add(match, name);
  }

  delete(name: string): void {
    this.#unlist(name);
    this.filters.delete(name);
    this.#ranks.delete(name);
  }

  /** The names that collect a topic, in the order in which they came. */
  namesFor(topic: string): string[] {
    const names = [...this.#topics.covering(topic)];
    return names.length < 2
      ? names
      : names.sort((first, second) => this.#ranks.get(first)! - this.#ranks.get(second)!);
  }

  /** Returns the filters that the arguments of `Store.register` would change, and changes none. */
  changesFor(filters: Filters, merge?: MergeFilter): Filters {
    const changes = new Map<string, readonly StoredMatch[]>();
    for (const [name, given] of filters) {
      const stored = this.filters.get(name);
      const filter = merge?.(name, stored ?? []) ?? given;
      if (JSON.stringify(filter) !== JSON.stringify(stored)) changes.set(name, filter);
    }
    return changes;
  }

  /** Whether `changes` give any name a match that it does not have. */
  isWidenedBy(changes: Filters): boolean {
    return [...changes].some(([name, filter]) =>
      filter.some((match) => !this.#topics.at(match).has(name)),
    );
  }

  #unlist(name: string): void {
    for (const match of this.filters.get(name) ?? []) this.#topics.remove(match, name);
  }
}
