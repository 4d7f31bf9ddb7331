import { assertArgument } from '../core/util/assertions';
import type { OptionNames } from '../core/util/options';

/** A value, or a function that returns a fresh value each time one is needed. */
export type Fresh<T> = T | (() => T | Promise<T>);

/** How a network sender proves who it is. */
export interface CredentialOptions {
  /** Reaches the receiver's `authenticate` as `token`. The token is never put in the URL. */
  token?: Fresh<string | undefined>;
  /** HTTP headers. A browser cannot send them on a WebSocket. */
  headers?: Fresh<Record<string, string>>;
}

/** The names of {@link CredentialOptions}. */
export const CREDENTIAL_OPTIONS: OptionNames<CredentialOptions> = { token: 1, headers: 1 };

/** Returns the current value of a {@link Fresh} option. */
export async function fresh<T>(value: Fresh<T>): Promise<T> {
  return typeof value === 'function' ? (value as () => T | Promise<T>)() : value;
}

/** Checks and parses a sender's URL. In a page, a relative URL is resolved against the page's. */
export function checkUrl(url: string | URL, schemes: RegExp, example: string): URL {
  let parsed: URL | undefined;
  try {
    parsed = new URL(url, (globalThis as { location?: { href: string } }).location?.href);
  } catch {
    // Refused below.
  }
  assertArgument(
    parsed && schemes.test(parsed.protocol),
    'The URL',
    `like "${example}"`,
    String(url),
  );
  return parsed;
}
