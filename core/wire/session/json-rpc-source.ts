// JSON.parse rounds a number that a double cannot hold, such as another language's 64-bit id.
// Only the text of a plain request still shows what its client meant.
import { endOfString } from '../../codec/json-text';

/** Parts of one request, as its client wrote them. */
export interface Source {
  id?: string;
  method?: string;
  /** The first number in `params` that would arrive changed. */
  inexact?: string;
}

const TOKEN = /["{}[\],:]|null|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g;

/** Whether the text may hold a number that is too long or too large for a double. */
export function mayBeInexact(text: string): boolean {
  return /[\d.]{16}|\d[eE][+-]?\d{3}/.test(text);
}

/** Reads a request, or each request of a batch, without parsing it. */
export function sourcesIn(text: string, isBatch: boolean): Source[] {
  const sources: Source[] = [{}];
  let depth = isBatch ? -1 : 0;
  let lastString = '';
  let key: unknown;
  TOKEN.lastIndex = 0;
  for (let match; (match = TOKEN.exec(text));) {
    const source = sources.at(-1)!;
    let [token] = match;
    if (token === '"') {
      TOKEN.lastIndex = endOfString(text, match.index) + 1;
      token = lastString = text.slice(match.index, TOKEN.lastIndex);
    }
    if (token === '{' || token === '[') depth++;
    else if (token === '}' || token === ']') depth--;
    else if (token === ':') {
      if (depth === 1 && lastString) key = parsedOrNothing(lastString);
      lastString = '';
    } else if (token === ',') {
      if (depth <= 1) key = undefined;
      if (depth === 0 && isBatch) sources.push({});
    } else if (depth === 1 && (key === 'id' || key === 'method')) source[key] = token;
    else if (key === 'params' && token[0] !== '"' && !isExact(token)) source.inexact ??= token;
  }
  return sources;
}

/** The value of one token, if it is valid JSON. */
export function parsedOrNothing(token: string | undefined): unknown {
  try {
    return JSON.parse(token ?? '');
  } catch {
    return undefined;
  }
}

/** Whether the nearest double gives the number's digits back, as it does for whatever a program printed from a double. */
function isExact(literal: string): boolean {
  if (!mayBeInexact(literal)) return true;
  const digitsOf = (text: string) =>
    /[1-9](?:\d*[1-9])?/.exec(text.split(/e/i, 1)[0]!.replace('.', ''))?.[0] ?? '';
  const value = Number(literal);
  const digits = digitsOf(literal);
  if (!digits) return true;
  if (digits.length > 100 || !Number.isFinite(value)) return false;
  if ([`${value}`, value.toPrecision(digits.length)].some((one) => digitsOf(one) === digits))
    return true;
  // JavaScript prints a tie rounded up, and C rounded to the even digit.
  return new RegExp(`^${digits}0*5$`).test(digitsOf(value.toPrecision(100)));
}
