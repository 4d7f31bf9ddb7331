import { getOrCreate } from '../util/collections';
import { handle, type Handle } from '../util/handle';
import type { Class, ErrorList } from './types';

/** Converts the instances of a class that its fields do not describe. */
export interface ClassCodec {
  readonly encode: (value: object) => unknown;
  readonly decode: (data: unknown) => unknown;
}

/** A codec, and its name on the wire. */
interface NamedCodec {
  readonly name: string;
  readonly codec: ClassCodec;
}

/** A class as `classes()` lists it. */
export interface ListedClass {
  readonly type: Class;
  readonly codec?: ClassCodec;
}

/** Finds classes by their names on the wire, and names by instances. */
export interface ClassNames {
  named(name: string): Class | undefined;
  /** The name of an instance's class, if that is listed. */
  nameOf(instance: object): string | undefined;
}

/** The classes whose instances keep their class across a boundary, by their names on the wire. */
export class ClassRegistry implements ClassNames {
  readonly #byName = new Map<string, { type: Class; codec?: ClassCodec; uses: number }>();
  /** The names of each prototype. The first name is written, and all of them are read. */
  readonly #names = new Map<unknown, string[]>();
  readonly #declared = new Map<string, ClassNames>();
  #hasCodecs = false;

  named(name: string): Class | undefined {
    return this.#byName.get(name)?.type;
  }

  nameOf(instance: object): string | undefined {
    return this.#names.get(Object.getPrototypeOf(instance))?.[0];
  }

  codecNamed(name: string): ClassCodec | undefined {
    return this.#byName.get(name)?.codec;
  }

  /** The codec of the nearest listed class that an instance belongs to, if that class has one. */
  codecOf(instance: object): NamedCodec | undefined {
    if (!this.#hasCodecs) return undefined;
    for (
      let one: object | null = instance;
      one;
      one = Object.getPrototypeOf(one) as object | null
    ) {
      const name = this.nameOf(one);
      if (name === undefined) continue;
      const codec = this.codecNamed(name);
      return codec && { name, codec };
    }
    return undefined;
  }

  /** Lists errors for one message only, since two messages may each have a `NotFound` of their own. */
  declare(message: string, errors: ErrorList): void {
    const own = new ClassRegistry();
    for (const [name, type] of Object.entries(errors)) own.add(name, type);
    if (own.#byName.size === 0) return;
    this.#declared.set(message, {
      named: (name) => own.named(name) ?? this.named(name),
      nameOf: (instance) => {
        const name = this.nameOf(instance);
        const isShadowed = name !== undefined && own.named(name) !== undefined;
        return own.nameOf(instance) ?? (isShadowed ? undefined : name);
      },
    });
  }

  /** The classes that the errors of a message keep: those that it declares, and then the listed ones. */
  ofErrors(message: string): ClassNames {
    return this.#declared.get(message) ?? this;
  }

  add(name: string, type: Class, codec?: ClassCodec): Handle {
    const listed = this.#byName.get(name) ?? { type, codec, uses: 0 };
    if (listed.type !== type) throw new TypeError(`Two classes are listed as "${name}".`);
    if (!listed.codec !== !codec)
      throw new TypeError(`"${name}" is listed both with a codec and without one.`);
    listed.codec = codec;
    this.#hasCodecs ||= !!codec;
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
