/* global Deno */
import { guarded, protocolFor, serve } from './program';

function accept(request) {
  const { socket, response } = Deno.upgradeWebSocket(request, { protocol: protocolFor(request) });
  guarded.accept(socket, request);
  return response;
}

const onListen = ({ port }) => console.log(JSON.stringify({ port }));
Deno.serve({ hostname: '127.0.0.1', port: 0, onListen }, (request, info) =>
  serve(request, info, accept),
);
