/* global WebSocketPair */
import { guarded, protocolFor, serve } from './program';

// The promise of an asynchronous collection never settles here.
const { gc } = globalThis;
globalThis.gc = () => scheduler.wait(1).then(() => gc());

function accept(request) {
  const [webSocket, socket] = Object.values(new WebSocketPair());
  const protocol = protocolFor(request);
  socket.accept();
  guarded.accept(socket, request);
  const headers = protocol && { 'Sec-WebSocket-Protocol': protocol };
  return new Response(null, { status: 101, webSocket, headers });
}

/** A case reaches across requests, as only the requests of one Durable Object may. */
export class Suite {
  fetch(request) {
    return serve(request, undefined, accept);
  }
}

export default {
  fetch: (request, { SUITE }) =>
    new URL(request.url).pathname === '/http'
      ? serve(request)
      : SUITE.get(SUITE.idFromName('only')).fetch(request),
};
