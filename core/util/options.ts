import { quote } from './text';

/** An object that has each option of `T` as a key. That way the compiler keeps the list complete. */
export type OptionNames<T> = Record<keyof T, unknown>;

// Names can be made up without end, as when data is passed for options.
const MOST_WARNINGS = 100;
const warned = new Set<string>();

/**
 * Warns once about each option that `owner` does not know. A misspelt option would silently do
 * nothing.
 */
export function warnOfUnknownOptions<T>(
  owner: string,
  options: T,
  known: OptionNames<NoInfer<NonNullable<T>>>,
): void {
  if (typeof options === 'object') {
    for (const name in options) if (!(name in known)) warn(owner, quote(name), known);
  } else if (options !== undefined) {
    warn(owner, `that is a bare ${typeof options}`, known);
  }
}

function warn(owner: string, option: string, known: object): void {
  const warning = `callpost: ${owner} has no option ${option}, and ignores it.`;
  if (warned.size >= MOST_WARNINGS || warned.has(warning)) return;
  warned.add(warning);
  console.warn(warning, `It takes: ${Object.keys(known).sort().join(', ') || 'none'}.`);
}
