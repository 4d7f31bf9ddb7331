import { getOrCreate } from '../util/collections';
import type { Address } from './match';

interface Branch<T> {
  readonly members: Set<T>;
  readonly next: Map<string, Branch<T>>;
}

const newBranch = <T>(): Branch<T> => ({ members: new Set(), next: new Map() });

/** Finds what is filed under a topic's name or under a pattern that covers it, without a look at the rest. */
export class TopicIndex<T> {
  readonly #byName = new Map<string | symbol, Set<T>>();
  readonly #patterns = newBranch<T>();

  add({ name, pattern }: Address, member: T): void {
    if (pattern === undefined)
      return void getOrCreate(this.#byName, name, () => new Set()).add(member);
    const grow = (branch: Branch<T>, part: string) => getOrCreate(branch.next, part, newBranch<T>);
    pattern.split('.').reduce(grow, this.#patterns).members.add(member);
  }

  remove({ name, pattern }: Address, member: T): void {
    if (pattern !== undefined) return prune(this.#patterns, pattern.split('.'), member);
    const members = this.#byName.get(name);
    if (members?.delete(member) && members.size === 0) this.#byName.delete(name);
  }

  /** What is filed under this very name or pattern. */
  at({ name, pattern }: Address): ReadonlySet<T> {
    if (pattern === undefined) return this.#byName.get(name) ?? new Set();
    let branch: Branch<T> | undefined = this.#patterns;
    for (const part of pattern.split('.')) branch = branch?.next.get(part);
    return branch?.members ?? new Set();
  }

  covering(topic: string | symbol): Set<T> {
    const found = new Set(this.#byName.get(topic));
    if (this.#patterns.next.size === 0) return found;
    const take = (branch: Branch<T> | undefined) =>
      branch?.members.forEach((one) => found.add(one));
    if (typeof topic === 'symbol') {
      take(this.#patterns.next.get('>'));
      return found;
    }
    let branches = [this.#patterns];
    for (const part of topic.split('.', 65)) {
      // In a topic, "*" and ">" are plain text.
      const keys = part === '*' || part === '>' ? ['*'] : ['*', part];
      for (const branch of branches) take(branch.next.get('>'));
      branches = branches.flatMap((branch) => keys.flatMap((key) => branch.next.get(key) ?? []));
    }
    branches.forEach(take);
    return found;
  }
}

function prune<T>(branch: Branch<T>, [part, ...rest]: string[], member: T): void {
  if (part === undefined) return void branch.members.delete(member);
  const next = branch.next.get(part);
  if (!next) return;
  prune(next, rest, member);
  if (next.members.size + next.next.size === 0) branch.next.delete(part);
}
