/* global Deno */
import { guarded, protocolFor, serve } from './program';

function accept(request) {
  // Deno closes a request when it upgrades it.
  const copy = new Request(request);
  const { socket, response } = Deno.upgradeWebSocket(request);
  const protocol = protocolFor(copy);
  if (protocol) response.headers.set('Sec-WebSocket-Protocol', protocol);
  guarded.accept(socket, copy);
  return response;
}

const onListen = ({ port }) => console.log(JSON.stringify({ port }));
Deno.serve({ hostname: '127.0.0.1', port: 0, onListen }, (request, info) =>
  serve(request, info, accept),
);
