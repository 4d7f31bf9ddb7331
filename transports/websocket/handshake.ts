import type { SenderOptions } from '../../core/wire/wire-dispatcher';
import { CREDENTIAL_OPTIONS, checkUrl, fresh, type CredentialOptions } from '../credentials';

/** The options of a WebSocket sender. */
export interface WebSocketSenderOptions extends SenderOptions, CredentialOptions {
  /** In Node, options for `tls.connect`, such as `ca`. */
  tls?: object;
}

/** The names of the options that a WebSocket sender adds to {@link SenderOptions}. */
export const optionNames = { ...CREDENTIAL_OPTIONS, tls: 1 };

/** The subprotocol that distinguishes a callpost client from a plain JSON-RPC client. */
export const SUBPROTOCOL = 'callpost';

/**
 * The prefix of the subprotocol that carries a token. The subprotocol list is the only header that
 * a browser lets a page set.
 */
export const TOKEN_PREFIX = 'callpost.token.';

/** Checks a URL, and returns it with a WebSocket scheme. */
export function webSocketUrl(url: string | URL): string {
  return checkUrl(url, /^(ws|http)s?:/, 'ws://localhost:8080').href.replace(/^http/, 'ws');
}

/** The subprotocols to offer, with a fresh token. */
export async function subprotocols(options: CredentialOptions): Promise<string[]> {
  const token = await fresh(options.token);
  if (!token) return [SUBPROTOCOL];
  // A subprotocol may hold a percent sign, but no parenthesis.
  const escaped = encodeURIComponent(token).replaceAll('(', '%28').replaceAll(')', '%29');
  return [SUBPROTOCOL, TOKEN_PREFIX + escaped];
}
