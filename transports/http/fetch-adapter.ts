import { onAbort } from '../../core/async/abort';
import { toUtf8 } from '../../core/util/utf8';
import { LEAST_BACKLOG_BYTES } from '../../core/wire/flow/memory';
import type { LinkEvents } from '../../core/wire/link';
import { partsOf } from '../web-request';
import type { Endpoint, HttpRequest } from './endpoint';
import type { HttpResponse } from './response-link';

const GONE = 'the request was dropped.';

/** Serves a web Request. */
export function serveFetch(endpoint: Endpoint, request: Request): Promise<Response> {
  const httpRequest: HttpRequest = {
    method: request.method,
    ...partsOf(request),
    address: undefined,
    body() {
      const reader = request.body?.getReader();
      return reader ? { next: () => reader.read() as Promise<IteratorResult<Uint8Array>> } : '';
    },
  };
  return new Promise((resolve) => void endpoint.respond(httpRequest, responseTo(request, resolve)));
}

function responseTo(request: Request, respond: (response: Response) => void): HttpResponse {
  let queue: ReadableStreamDefaultController<Uint8Array>;
  let events: LinkEvents | undefined;
  let stopWatching: (() => void) | undefined;
  let isOver = false;
  const body = new ReadableStream<Uint8Array>(
    {
      start: (controller) => void (queue = controller),
      pull: () => events?.drained(),
      cancel() {
        isOver = true;
        events?.closed(GONE);
      },
    },
    new ByteLengthQueuingStrategy({ highWaterMark: 1 }),
  );
  return {
    begin: (status, headers) =>
      respond(new Response(status === 204 ? null : body, { status, headers })),
    write: (text) => isOver || queue.enqueue(toUtf8(text)),
    end(abruptly) {
      stopWatching?.();
      // Only an error frees the queued chunks of a slow reader that was dropped.
      const isSlowConsumer = 1 - (queue.desiredSize ?? 1) >= LEAST_BACKLOG_BYTES;
      if (abruptly && isSlowConsumer && !request.signal.aborted) queue.error(new Error(GONE));
      else if (!isOver) queue.close();
      isOver = true;
    },
    unsent: () => (isOver ? 0 : 1 - (queue.desiredSize ?? 1)),
    reportTo(given) {
      events = given;
      // The listener refers to `request` to keep it alive: once a Request is garbage-collected, its
      // signal stops following the source signal.
      const stop = onAbort(request.signal, () => request.signal.aborted && given.closed(GONE));
      if (isOver) stop();
      else stopWatching = stop;
    },
  };
}
