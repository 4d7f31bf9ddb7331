import type { ListedClass } from '../../messages/class-registry';
import type { Class } from '../../messages/types';
import { assertArgument, checkFunction } from '../../util/assertions';

/**
 * Carries a class that its fields do not describe. Give the result to `classes()`, on both ends.
 * `encode` returns any value that can be sent, and `decode` gets that value back.
 *
 * @example
 * const classes = { Decimal: codec(Decimal, { encode: String, decode: (text) => new Decimal(text) }) };
 * sender.configure(Configurator.sender().classes(classes));
 */
export function codec<Value extends object, Data>(
  // Not a constructor's type, since a class may keep its constructor private.
  type: { readonly prototype: Value },
  conversions: { encode: (value: Value) => Data; decode: (data: Data) => NoInfer<Value> },
): { readonly '~codec': unknown } {
  const { prototype } = checkFunction('The class of a codec', type);
  const fits =
    prototype &&
    prototype !== Object.prototype &&
    !(prototype instanceof Array || Array.isArray(prototype));
  assertArgument(fits, 'The class of a codec', 'other than Object or an array', type);
  for (const name of ['encode', 'decode'] as const)
    checkFunction(
      `A codec's ${name}`,
      (conversions as Partial<typeof conversions> | undefined)?.[name],
    );
  return { '~codec': { type, codec: conversions } };
}

/** Reads one member of the argument of `classes()`. */
export function listedClassOf(name: string, given: Class | { '~codec': unknown }): ListedClass {
  const withCodec = (given as { '~codec'?: ListedClass } | undefined)?.['~codec'];
  if (withCodec) return withCodec;
  const type = checkFunction(`The class "${name}"`, given as Class);
  const isBuiltIn = [Array, Map, Set, Date, RegExp].some((base) => type.prototype instanceof base);
  assertArgument(!isBuiltIn, `The class "${name}"`, 'one that keeps its state in fields', type);
  return { type };
}
