import { MessagingError } from '../core/errors/messaging-error';
import { isNestedFailure } from '../core/errors/nested-errors';
import { assertArgument, checkFunction } from '../core/util/assertions';
import type { ErrorListener } from '../core/util/error-listener';
import type { OptionNames } from '../core/util/options';
import { quote } from '../core/util/text';

/** What a client presents for authentication. */
export interface Credentials {
  /** The sender's `token` option, or the token in an `Authorization: Bearer` header. */
  readonly token: string | undefined;
  /** The HTTP headers, with names in lower case. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly url: string;
  readonly address: string | undefined;
}

/** The identity of the clients that pass an `authenticate` which returns `Verdict`. */
export type IdentityOf<Verdict> = Exclude<Awaited<Verdict>, false | null | undefined | ''>;

/** Who may call a network receiver. */
export interface AccessOptions<Verdict = unknown> {
  /** The origins of pages, other than the receiver's own, that may call. `"*"` allows any. */
  origins?: readonly string[];
  /** If set, the only names that a `Host` header may hold, apart from loopback names. */
  hosts?: readonly string[];
  /**
   * Runs before any message. Throwing, or returning `false`, `null`, `undefined` or `''`, refuses
   * the client. Any other result becomes `peer.identity`. To say "try later", throw a
   * `MessagingError` with `unavailable` or `overloaded`.
   */
  authenticate?: (credentials: Credentials) => Verdict;
}

/** The names of {@link AccessOptions}. */
export const ACCESS_OPTIONS: OptionNames<AccessOptions> = { origins: 1, hosts: 1, authenticate: 1 };

const LOOPBACK = /^(?:(?:.+\.)?localhost|127\.\d+\.\d+\.\d+|\[?::1\]?)$/;

/** Whether a host name can only mean this machine. */
export function isLoopback(hostname: string): boolean {
  return LOOPBACK.test(hostname);
}

/**
 * Returns a URL's scheme, host and port. Unlike `URL.origin`, this works for custom schemes too.
 */
export function originOf(url: string): string | undefined {
  const parsed = parse(url);
  return parsed?.host ? `${parsed.protocol}//${parsed.host}` : undefined;
}

/** Checks an `origins` option, and returns each origin in the form that a browser sends. */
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

  /**
   * Returns the CORS headers that let an allowed page read the response. Only an origin that is
   * listed by name, and not through `"*"`, may send cookies.
   */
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

  /**
   * Returns an error if the request's host or origin is refused. A foreign `Host` is the sign of
   * DNS rebinding.
   */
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
    return refusal(
      `the origin ${quote(origin)} is not in the receiver's \`origins\` option, nor that of its ` +
        `\`Host\` header ${quote(host)}, which a proxy must pass on.`,
    );
  }

  /** Returns the client's identity, or throws the `MessagingError` that the client is shown. */
  async identify(
    credentials: Omit<Credentials, 'token'>,
    token: string | undefined,
    report: ErrorListener,
  ) {
    if (!this.#authenticate) return undefined;
    token ??= /^Bearer +(.+)$/i.exec(credentials.headers.authorization ?? '')?.[1];
    try {
      const identity: unknown = await this.#authenticate({ ...credentials, token });
      // `token && isValid(token)` is an empty string for an empty token, so '' must refuse.
      if (identity || identity === 0 || identity === 0n) return identity;
    } catch (error) {
      // The client sees only an error that was meant for the client.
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
