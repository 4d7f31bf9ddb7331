// What Bun, Deno and workerd run: the shared suite with both ends in the runtime, over its own server
// and loopback. The library is the built package, as the runtime or its bundler resolves it.
import { httpReceiver, httpSender } from 'callpost/http';
import { webSocketSender } from 'callpost/websocket';
import { webSocketReceiver } from 'callpost/websocket/fetch';
import { Far } from '../../behaviour/far';
import { Echo, Service } from '../../behaviour/service';
import { runCase } from '../../behaviour/suite';

const ENDS = {
  WebSocket: [webSocketReceiver, webSocketSender],
  HTTP: [httpReceiver, httpSender],
};

let current;

const events = [];
const service = new Service((event) => events.push(event));
export const guarded = webSocketReceiver({
  origins: ['https://app.example'],
  authenticate: async ({ token, headers, address }) =>
    (token ?? headers['x-key']) === 'open (sesame)' && { address },
});
const overHttp = httpReceiver({ pingInterval: 100 });
for (const receiver of [guarded, overHttp]) receiver.configure(service.configuration());

const commands = {
  runCase(origin, transport, can, ...name) {
    const [makeReceiver, makeSender] = ENDS[transport];
    const far = new Far(
      (options) => (current = makeReceiver({ ...can.receiverOptions, ...options })),
    );
    const connect = (_, options) => makeSender(`${origin}/suite`, options);
    // Deno's errors keep the objects of their stack frames, which would count as leaks.
    if ('Deno' in globalThis) Error.stackTraceLimit = name[0] === 'errors' ? 10 : 0;
    return runCase({ can, far, makeSender: connect }, ...name);
  },
  async submit(_, transport, url, options) {
    const sender = ENDS[transport][1](url, options);
    try {
      return await sender.submit(new Echo('in'));
    } finally {
      await sender.close();
    }
  },
  events: () => events,
  identities: () => guarded.peers.map(({ identity }) => identity),
};

/** Serves the test's commands, and the receivers. `accept` upgrades a request as an application would. */
export async function serve(request, server, accept) {
  const { origin, pathname } = new URL(request.url);
  if (pathname === '/suite') return current.fetch(request, server);
  if (pathname === '/guarded') return guarded.fetch(request, server);
  if (pathname === '/accepted') return accept(request);
  if (pathname === '/http') return overHttp.fetch(request);
  const [command, ...given] = await request.json();
  try {
    return Response.json({ result: await commands[command](origin, ...given) });
  } catch (error) {
    return Response.json({ error: `${error.code}: ${error.message}\n${error.stack}` });
  }
}

/** The subprotocol that an application chooses. */
export const protocolFor = ({ headers }) =>
  headers.get('sec-websocket-protocol')?.includes('callpost') ? 'callpost' : undefined;
