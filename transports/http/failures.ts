// What an HTTP sender can tell from a request that brought no callpost reply.
import type { ErrorCode } from '../../core/errors/messaging-error';
import { quote, textOf } from '../../core/util/text';
import type { LinkEnding } from '../../core/wire/link';
import { adviceOnStatus } from '../http-status';
import { STREAMING_TYPE } from './media';

type Ending = [why: string, ending: LinkEnding];

const CODES: Record<number, ErrorCode | undefined> = {
  401: 'unauthorized',
  403: 'unauthorized',
  413: 'too_large',
  429: 'overloaded',
  431: 'too_large',
};
const NEVER_CONNECTED = /^(?:ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$|CERT/;
const WANTS_UPGRADE = 'It serves only upgrades there, such as to WebSocket. Use webSocketSender().';

/** Whether this is a page or one of its workers. */
export function isBrowser(): boolean {
  return (globalThis as { location?: unknown }).location !== undefined;
}

/**
 * Describes a response that is not callpost's. No status proves that the call did not run: a proxy
 * may answer anything after its backend has failed.
 */
export function foreignResponse(url: string, { status, headers }: Response, type: string): Ending {
  const isMisdirected = status === 0 || (status >= 300 && status < 500);
  const advice = status === 426 ? WANTS_UPGRADE : adviceOnStatus(status);
  const seconds = headers.get('retry-after') ?? '';
  return [
    `${url.split('?', 1)[0]} answered HTTP ${status}${type && ` with ${quote(type)}`}, which is not a callpost reply. ${advice}`,
    {
      code: CODES[status] ?? (isMisdirected ? 'unavailable' : 'disconnected'),
      retryAfter: /^\d+$/.test(seconds) ? Number(seconds) * 1000 : undefined,
    },
  ];
}

/** Recognises a receiver of 1.0.0 by how it refuses a request that streams. */
export async function refusalOfVersion1(response: Response): Promise<Ending | undefined> {
  if (response.status !== 415) return undefined;
  if (!(await response.text()).includes(`${STREAMING_TYPE}\\" is not served`)) return undefined;
  const why =
    'it holds a stream, which needs version 2 of the protocol (callpost 1.1), but the far end speaks version 1.';
  return [why, { refusal: 'invalid' }];
}

/**
 * Describes a failure of `fetch`, or of the response's body. Only a connection that never opened
 * proves that the call did not run.
 */
export function networkFailure(error: unknown, hasResponse: boolean): Ending {
  const { cause } = Object(error) as { cause?: NodeJS.ErrnoException };
  const isUnsent = cause?.syscall === 'connect' || NEVER_CONNECTED.test(cause?.code ?? '');
  const inBrowser =
    "Only the browser's console says why. Across origins, check the `origins` option";
  const detail = cause?.code ?? cause?.message ?? (isBrowser() && !hasResponse && inBrowser);
  return [
    `${textOf(error)}.${detail ? ` ${detail}.` : ''}`,
    { refusal: isUnsent && !hasResponse ? 'unavailable' : undefined },
  ];
}

/**
 * Explains a stalled request: a browser silently queues a request while all its connections to the
 * server are in use.
 */
export function connectionLimit(otherRequests: number): string {
  return (
    `No response had begun, and this page had ${otherRequests} more requests open there. A browser ` +
    'keeps six connections to an HTTP/1.1 server, for all its tabs together. Serve HTTP/2, or move ' +
    'streams to WebSocket.'
  );
}
