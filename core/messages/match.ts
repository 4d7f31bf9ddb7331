/** One topic by its literal name, or many by a pattern: `*` is one part between dots, `>` the rest. */
export type Match =
  | { readonly name: string; readonly pattern?: undefined }
  | { readonly pattern: string; readonly name?: undefined };

/** A {@link Match}, or a symbol, which names a topic in this process only. */
export type Address = Match | { readonly name: symbol; readonly pattern?: undefined };

/** Whether two addresses are the same name, or the same pattern. */
export function isSameAddress(first: Address, second: Address): boolean {
  return first.name === second.name && first.pattern === second.pattern;
}

/** Whether any of `filter` covers a topic. */
export function matches(filter: readonly Match[], topic: string): boolean {
  return filter.some(({ name, pattern }) =>
    pattern === undefined ? name === topic : covers(pattern.split('.'), topic.split('.')),
  );
}

function covers(pattern: string[], parts: string[]): boolean {
  const fits =
    pattern.at(-1) === '>' ? parts.length >= pattern.length : parts.length === pattern.length;
  return (
    fits && pattern.every((part, index) => part === '*' || part === '>' || part === parts[index])
  );
}

/** Returns the topics that both matches cover, if there are any. */
export function intersect(first: Match, second: Match): Match | undefined {
  if (first.pattern === undefined) return matches([second], first.name) ? first : undefined;
  if (second.pattern === undefined) return intersect(second, first);
  const [left, right] = [first.pattern.split('.'), second.pattern.split('.')];
  const parts: string[] = [];
  for (const [index, one] of left.entries()) {
    const other = right[index];
    if (other === undefined) return undefined;
    if (one === '>' || other === '>') {
      return { pattern: [...parts, ...(one === '>' ? right : left).slice(index)].join('.') };
    }
    if (one !== other && one !== '*' && other !== '*') return undefined;
    parts.push(one === '*' ? other : one);
  }
  return left.length === right.length ? { pattern: parts.join('.') } : undefined;
}

/** Whether a text is a pattern: its wildcards are whole parts, `>` is last, and it has 64 parts at most. */
export function isPattern(text: unknown): text is string {
  if (typeof text !== 'string') return false;
  const parts = text.split('.', 65);
  const isSound = (part: string, index: number) =>
    part === '*' || !/[*>]/.test(part) || (part === '>' && index === parts.length - 1);
  return parts.length <= 64 && parts.every(isSound);
}
