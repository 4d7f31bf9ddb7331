import { LONG_TEXT } from '../../core/codec/json-text';
import { toUtf8 } from '../../core/util/utf8';
import { BodyError } from './body';
import type { Endpoint, HttpRequest } from './endpoint';

/** What callpost uses of the request of node:http or Express. */
export interface NodeRequest extends AsyncIterable<Uint8Array> {
  readonly method?: string;
  readonly url?: string;
  readonly headers: Record<string, string | string[] | undefined>;
  readonly socket: { readonly remoteAddress?: string };
  readonly readableEnded: boolean;
  /** Set by a body parser. */
  readonly body?: unknown;
}

/** What callpost uses of the response of node:http or Express. */
export interface NodeResponse {
  readonly destroyed: boolean;
  readonly headersSent: boolean;
  readonly writableLength: number;
  readonly writableNeedDrain?: boolean;
  writeHead(status: number, headers: Record<string, string>): unknown;
  write(text: string): unknown;
  end(): unknown;
  destroy(): unknown;
  on(event: 'close' | 'drain', listener: () => void): unknown;
}

/** Serves a request of node:http. */
export function serveNode(endpoint: Endpoint, request: NodeRequest, response: NodeResponse): void {
  const { method = '', url = '/', headers, socket } = request;
  let chunks: AsyncIterator<Uint8Array> | undefined;
  const httpRequest: HttpRequest = {
    method,
    url,
    headers: headers as HttpRequest['headers'],
    address: socket.remoteAddress,
    body() {
      if (!request.readableEnded) return (chunks = request[Symbol.asyncIterator]());
      const { body = '' } = request;
      return typeof body === 'string' || ArrayBuffer.isView(body)
        ? (body as string | Uint8Array)
        : JSON.stringify(body, refuseRounded);
    },
  };
  // Other code, such as a timeout middleware, may send a response while the call runs.
  let isAnsweredElsewhere = false;
  void endpoint.respond(httpRequest, {
    begin(status, fields) {
      if ((isAnsweredElsewhere = response.headersSent)) return;
      // A body that was read in part would block the next request on this socket.
      response.writeHead(
        status,
        chunks && !request.readableEnded ? { ...fields, Connection: 'close' } : fields,
      );
    },
    write: (text) => isAnsweredElsewhere || response.write(offHeap(text, response)),
    end: (abruptly) => isAnsweredElsewhere || (abruptly ? response.destroy() : response.end()),
    // Below its highWaterMark, a response would never report that it has drained.
    unsent: () => (response.writableNeedDrain === false ? 0 : response.writableLength),
    reportTo(events) {
      const gone = () => events.closed('the request was dropped.');
      response.on('close', gone);
      response.on('drain', () => events.drained());
      if (response.destroyed) gone();
    },
  });
}

/**
 * Converts long text to bytes, since Node's response keeps unsent text on the heap. A user's
 * stand-in for the response may not accept bytes, and so gets text.
 */
function offHeap(text: string, response: NodeResponse): string {
  const isLong = text.length + response.writableLength >= LONG_TEXT;
  return isLong && 'cork' in response ? (toUtf8(text) as never) : text;
}

/**
 * Refuses a number that a body parser may have rounded. The parser has discarded the text, so
 * nothing shows whether all the digits were kept.
 */
function refuseRounded(_key: string, value: unknown): unknown {
  const size = typeof value === 'number' ? Math.abs(value) : 0;
  if (size <= Number.MAX_SAFE_INTEGER || (size >= 1e21 && size < Infinity)) return value;
  throw new BodyError(
    400,
    `the server's body parser may have rounded the number ${String(value)}. Send it as a string, or mount the receiver before the parser.`,
  );
}
