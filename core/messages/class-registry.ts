import { handle, type Handle } from '../util/handle';
import type { Class } from './types';

/** The classes whose instances keep their class across a boundary, by their names on the wire. */
export class ClassRegistry {
  readonly #byName = new Map<string, { type: Class; uses: number }>();
  readonly #names = new Map<unknown, string>();

  named(name: string): Class | undefined {
    return this.#byName.get(name)?.type;
  }

  /** The name of an instance's class, if that is listed. */
  nameOf(instance: object): string | undefined {
    return this.#names.get(Object.getPrototypeOf(instance));
  }

  add(name: string, type: Class): Handle {
    const listed = this.#byName.get(name) ?? { type, uses: 0 };
    if (listed.type !== type) throw new TypeError(`Two classes are listed as "${name}".`);
    listed.uses++;
    this.#byName.set(name, listed);
    // The first name is the one that is written. Later ones are still read.
    if (!this.#names.has(type.prototype)) this.#names.set(type.prototype, name);
    return handle(() => {
      if (--listed.uses > 0) return;
      this.#byName.delete(name);
      this.#names.delete(type.prototype);
      for (const [other, left] of this.#byName) {
        if (left.type === type) return void this.#names.set(type.prototype, other);
      }
    });
  }
}
