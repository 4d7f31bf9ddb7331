import { MessagingError } from '../core/errors/messaging-error';
import { isNestedFailure } from '../core/errors/nested-errors';
import { assertArgument, checkFunction } from '../core/util/assertions';
import type { ErrorListener } from '../core/util/error-listener';
import type { OptionNames } from '../core/util/options';
import { quote } from '../core/util/text';

/** What a client has shown when it asks to be let in. */
export interface Credentials {
  /** The sender's `token` option, or that of an `Authorization: Bearer` header. */
  readonly token: string | undefined;
  /** The HTTP headers, with names in lower case. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly url: string;
  readonly address: string | undefined;
}

/** Who may call a network receiver. */
export interface AccessOptions {
  /** The origins of pages, other than the receiver's own, that may call. `"*"` allows any. */
  origins?: readonly string[];
  /** If given, the only names that a `Host` header may hold, apart from those of loopback. */
  hosts?: readonly string[];
  /**
   * Runs before any message. A throw, `false`, `null`, `undefined` or `''` refuses, and the rest is
   * `peer.identity`. To say "try later", throw a `MessagingError` with `unavailable` or `overloaded`.
   */
  authenticate?: (credentials: Credentials) => unknown;
}

/** The names of {@link AccessOptions}. */
export const ACCESS_OPTIONS: OptionNames<AccessOptions> = { origins: 1, hosts: 1, authenticate: 1 };

const LOOPBACK = /^(?:(?:.+\.)?localhost|127\.\d+\.\d+\.\d+|\[?::1\]?)$/;

/** Whether a host name can only mean this machine. */
export function isLoopback(hostname: string): boolean {
  return LOOPBACK.test(hostname);
}

/** The scheme, host and port of a URL. Unlike `URL.origin`, it also knows an app's own schemes. */
export function originOf(url: string): string | undefined {
  const parsed = parse(url);
  return parsed?.host ? `${parsed.protocol}//${parsed.host}` : undefined;
}

/** Checks an `origins` option, and gives each in the form that a browser sends. */
export function checkOrigins(
  origins: readonly string[] = [],
  literals: string[] = [],
): Set<string> {
  assertArgument(typeof origins === 'object', 'origins', 'a list', origins);
  return new Set(
    origins.map((origin) => {
      const normal = literals.includes(origin) ? origin : originOf(origin);
      assertArgument(normal, 'An origin', 'like "http://localhost:5173"', origin);
      return normal;
    }),
  );
}

function parse(url: string): URL | undefined {
  try {
    return new URL(url);
  } catch {
    return undefined;
  }
}

/** Decides who may call, in the same way for WebSocket and HTTP. */
export class AccessControl {
  readonly #origins: Set<string>;
  readonly #hosts: string[] | undefined;
  readonly #authenticate: AccessOptions['authenticate'];

  constructor({ origins, hosts, authenticate }: AccessOptions) {
    this.#origins = checkOrigins(origins, ['*', 'null', 'file://']);
    this.#hosts = hosts?.map((host) => parse(`http://${host}`)?.hostname ?? host);
    this.#authenticate = authenticate && checkFunction('authenticate', authenticate);
  }

  /** The headers that let a listed page read the response. Only one that is named may send cookies. */
  corsHeaders({ origin = '' }: Credentials['headers']): Record<string, string> {
    if (this.#origins.has(origin)) {
      return {
        'Access-Control-Allow-Origin': origin,
        'Access-Control-Allow-Credentials': 'true',
        Vary: 'Origin',
      };
    }
    return this.#origins.has('*') ? { 'Access-Control-Allow-Origin': '*' } : {};
  }

  /** Why a page may not call, if it may not. A foreign `Host` is how DNS rebinding shows. */
  checkPage(headers: Credentials['headers']): MessagingError | undefined {
    const { origin, host = headers[':authority'] ?? '' } = headers;
    const hostname = parse(`http://${host}`)?.hostname ?? '';
    if (this.#hosts && !isLoopback(hostname) && !this.#hosts.includes(hostname)) {
      return refusal(`the host ${quote(host)} is not in the receiver's \`hosts\` option.`);
    }
    if (origin === undefined || this.#origins.has(origin) || this.#origins.has('*'))
      return undefined;
    const page = parse(origin);
    if (page?.host && page.host === parse(`${page.protocol}//${host}`)?.host) return undefined;
    return refusal(`the origin ${quote(origin)} is not in the receiver's \`origins\` option.`);
  }

  /** Gives the client's identity, or throws the `MessagingError` that the client is shown. */
  async identify(
    credentials: Omit<Credentials, 'token'>,
    token: string | undefined,
    report: ErrorListener,
  ) {
    if (!this.#authenticate) return undefined;
    token ??= /^Bearer +(.+)$/i.exec(credentials.headers.authorization ?? '')?.[1];
    try {
      const identity: unknown = await this.#authenticate({ ...credentials, token });
      // `token && isValid(token)` gives an empty string for an empty token.
      if (identity || identity === 0 || identity === 0n) return identity;
    } catch (error) {
      // Only an error that was made for the client is shown to it.
      const code = error instanceof MessagingError ? error.code : undefined;
      const isTryLater = code === 'unavailable' || code === 'overloaded';
      if (code === 'unauthorized' || (isTryLater && !isNestedFailure(error))) throw error;
      report(error);
      // A login service that could not be reached has said nothing about the credentials.
      if (isTryLater || code === 'timeout' || code === 'disconnected')
        throw new MessagingError(
          'unavailable',
          "the receiver's authenticate() cannot decide now. Try later.",
        );
    }
    throw refusal("the receiver's authenticate() did not accept the sender's `token` or headers.");
  }
}

function refusal(text: string): MessagingError {
  return new MessagingError('unauthorized', text);
}
