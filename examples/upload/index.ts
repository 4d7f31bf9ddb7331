// Serves a page that uploads a file of any size. The handler only hashes what it gets.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Configurator } from 'callpost';
import { webSocketReceiver } from 'callpost/websocket/server';
import { buildSync } from 'esbuild';
import { Upload } from './messages';

const html = readFileSync(join(__dirname, 'page.html'));
const { outputFiles } = buildSync({
  entryPoints: [join(__dirname, 'page.ts')],
  bundle: true,
  minify: true,
  write: false,
});

const server = createServer((request, response) => {
  const [type, body] =
    request.url === '/page.js' ? ['text/javascript', outputFiles[0]!.text] : ['text/html', html];
  response.writeHead(200, { 'Content-Type': type }).end(body);
}).listen(Number(process.env.PORT ?? 8080), '127.0.0.1');

const receiver = webSocketReceiver({ server, path: '/calls', maskErrors: true });
receiver.configure(
  Configurator.receiver()
    .message(Upload)
    .handle(async ({ name, body }) => {
      const hash = createHash('sha256');
      let bytes = 0;
      const write = (chunk: Uint8Array) => {
        hash.update(chunk);
        bytes += chunk.length;
      };
      try {
        await body.pipeTo(new WritableStream({ write }));
      } catch (error) {
        console.log(`${JSON.stringify(name)} was cut short after ${bytes} bytes`);
        throw error;
      }
      return { bytes, sha256: hash.digest('hex') };
    }),
);

void receiver.ready.then(({ port }) => console.log(`Open http://127.0.0.1:${port}`));
