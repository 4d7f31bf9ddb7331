/** One value for the whole process, shared by every copy of the package that is loaded in it. */
export function processWide<T>(name: string, create: () => T): T {
  const holder = globalThis as Record<symbol, T | undefined>;
  return (holder[Symbol.for(`callpost.${name}`)] ??= create());
}
