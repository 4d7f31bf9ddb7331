// What is compared. `ours` is judged against the fastest of `peers`, and `others` are only shown.
// A row that `isCold` measures each process once, from its first call.
const FASTEST_PEERS = ['rpc-websockets', 'birpc', 'socket.io'];
const SOCKET_PEERS = [...FASTEST_PEERS, 'capnweb', 'tRPC'];

const row = (title, work, settings, peers, more) => ({
  title,
  work,
  settings: { inFlight: 1, ...settings },
  ours: 'callpost',
  peers,
  others: [],
  ...more,
});

export const ROWS = [
  row('WebSocket, 64 in flight', 'websocket', { inFlight: 64 }, SOCKET_PEERS),
  row('WebSocket, 1 in flight', 'websocket', {}, SOCKET_PEERS),
  row('WebSocket, 1 in flight, CommonJS', 'websocket', { commonJs: true }, FASTEST_PEERS),
  row('WebSocket, 1 in flight, first second', 'websocket', {}, FASTEST_PEERS, { isCold: true }),
  row('WebSocket, 50 records', 'websocket', { payload: 'records' }, FASTEST_PEERS),
  row('WebSocket, 200 clients', 'websocket', { inFlight: 200, clients: 200 }, SOCKET_PEERS),
  row('WebSocket, 1 MiB each way', 'bytes', {}, ['socket.io']),
  row('WebSocket, a stream of items', 'stream', {}, ['tRPC']),
  row('Electron, 64 in flight', 'electron', { inFlight: 64 }, ['ipcRenderer.invoke']),
  row('Electron, 1 in flight', 'electron', {}, ['ipcRenderer.invoke']),
  row('Worker, 64 in flight', 'worker', { inFlight: 64 }, ['birpc', 'comlink']),
  row('NATS, 64 in flight', 'nats', { inFlight: 64 }, ['a bare request']),
  row('In process', 'in-process', {}, ['@nestjs/cqrs'], { others: ['moleculer', 'mediatr-ts'] }),
  row('In process, CommonJS', 'in-process', { commonJs: true }, ['@nestjs/cqrs']),
  row('In process, Retry and Timeout', 'in-process', {}, ['cockatiel'], {
    ours: 'callpost, guarded',
  }),
  row('Bus, awaited, 3 subscribers', 'bus', {}, ['emittery'], { ours: 'callpost, awaited' }),
  row('Bus, synchronous, 3 subscribers', 'bus', {}, ['eventemitter3']),
  row('SQLite, enqueued and delivered', 'sqlite', { inFlight: 64 }, ['bare statements']),
  row('Import', 'import', {}, ['rpc-websockets'], { isCold: true }),
  row('Import, CommonJS', 'import', { commonJs: true }, ['rpc-websockets'], { isCold: true }),
];

/** How the cost grows: one setting of callpost's, ten times larger at each step. */
export const GROWTH = [
  {
    title: 'Bytes each way, WebSocket',
    work: 'bytes',
    sizes: [1e5, 1e6, 1e7],
    settingsOf: (bytes) => ({ bytes }),
    perUnit: true,
  },
  {
    title: 'Calls in flight, WebSocket',
    work: 'websocket',
    sizes: [100, 1000, 10_000],
    settingsOf: (inFlight) => ({ inFlight }),
  },
  {
    title: 'Busy connections, WebSocket',
    work: 'websocket',
    sizes: [20, 200, 2000],
    settingsOf: (n) => ({ clients: n, inFlight: n }),
  },
  {
    title: 'Handlers, in process',
    work: 'in-process',
    sizes: [100, 1000, 10_000],
    settingsOf: (handlers) => ({ handlers }),
  },
  {
    title: 'Other topics and as many patterns, bus',
    work: 'bus',
    sizes: [100, 1000, 10_000],
    settingsOf: (others) => ({ others }),
  },
  {
    title: 'The same, each publish on a new topic',
    work: 'bus',
    name: 'callpost, new topics',
    sizes: [100, 1000, 10_000],
    settingsOf: (others) => ({ others }),
  },
];
