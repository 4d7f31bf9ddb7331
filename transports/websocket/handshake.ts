import type { SenderOptions } from '../../core/wire/wire-dispatcher';
import { CREDENTIAL_OPTIONS, checkUrl, fresh, type CredentialOptions } from '../credentials';

/** The options of a WebSocket sender. */
export interface WebSocketSenderOptions extends SenderOptions, CredentialOptions {
  /** In Node, options for `tls.connect`, such as `ca`. */
  tls?: object;
}

/** The options that a WebSocket sender adds to those of the engine. */
export const optionNames = { ...CREDENTIAL_OPTIONS, tls: 1 };

/** The subprotocol by which a callpost client is told from a plain JSON-RPC one. */
export const SUBPROTOCOL = 'callpost';

/** Starts the subprotocol that carries a token: the one header that a browser lets a page set. */
export const TOKEN_PREFIX = 'callpost.token.';

/** Checks a URL, and gives it with a WebSocket scheme. */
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
