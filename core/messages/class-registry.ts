import { getOrCreate } from '../util/collections';
import { handle, type Handle } from '../util/handle';
import type { Class } from './types';

/** The classes whose instances keep their class across a boundary, by their names on the wire. */
export class ClassRegistry {
  readonly #byName = new Map<string, { type: Class; uses: number }>();
  /** The names of each prototype. The first name is written, and all of them are read. */
  readonly #names = new Map<unknown, string[]>();

  named(name: string): Class | undefined {
    return this.#byName.get(name)?.type;
  }

  /** The name of an instance's class, if that is listed. */
  nameOf(instance: object): string | undefined {
    return this.#names.get(Object.getPrototypeOf(instance))?.[0];
  }

  add(name: string, type: Class): Handle {
    const listed = this.#byName.get(name) ?? { type, uses: 0 };
    if (listed.type !== type) throw new TypeError(`Two classes are listed as "${name}".`);
    listed.uses++;
    this.#byName.set(name, listed);
    const names = getOrCreate(this.#names, type.prototype, () => []);
    if (listed.uses === 1) names.push(name);
    return handle(() => {
      if (--listed.uses > 0) return;
      this.#byName.delete(name);
      names.splice(names.indexOf(name), 1);
      if (names.length === 0) this.#names.delete(type.prototype);
    });
  }
}
