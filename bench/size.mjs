// The size of a page's bundle with a WebSocket sender, minified and gzipped. Run alone, it checks the limit.
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';

// Just above the present size, so that growth is a decision.
const LIMIT = 29_000;

export function bundleSize(contents) {
  const stdin = { contents, resolveDir: import.meta.dirname };
  const { outputFiles } = buildSync({
    stdin,
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2022',
    write: false,
  });
  return gzipSync(outputFiles[0].contents, { level: 9 }).length;
}

export const SENDER = "export { webSocketSender } from '../dist/transports/websocket/browser.mjs';";

if (process.argv[1] === import.meta.filename) {
  const size = bundleSize(SENDER);
  console.log(`A WebSocket sender adds ${size} bytes to a page. The limit is ${LIMIT}.`);
  if (size > LIMIT) process.exitCode = 1;
}
