/* global Bun */
import { guarded, serve } from './program';

globalThis.gc = () => new Promise((resolve) => setImmediate(() => resolve(Bun.gc(true))));
const { websocket } = guarded;
const { port } = Bun.serve({
  hostname: '127.0.0.1',
  port: 0,
  idleTimeout: 0,
  fetch: serve,
  websocket,
});
console.log(JSON.stringify({ port }));
