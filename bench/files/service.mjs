// What each transport's two ends do. It runs in a page too.
import { Configurator, defineCall } from '../../dist/node/index.mjs';

export const BYTES = 2 ** 30;
const CHUNK = 64 * 1024;

const Upload = defineCall('upload');
const Download = defineCall('download');
const Small = defineCall('small');

/** Each chunk starts with its number, as a file's read gives each in a buffer of its own. */
export async function* chunks() {
  const content = Uint8Array.from({ length: CHUNK }, (_, index) => index * 31);
  for (let number = 0; number < BYTES / CHUNK; number++) {
    const chunk = content.slice();
    new DataView(chunk.buffer).setUint32(0, number);
    yield chunk;
  }
}

/** Reads all the chunks, and throws unless each comes once and in order. */
export async function drain(body, progress = { bytes: 0 }) {
  for await (const chunk of body) {
    if (new DataView(chunk.buffer, chunk.byteOffset).getUint32(0) * CHUNK !== progress.bytes)
      throw new Error('A chunk is out of order.');
    if ((progress.bytes += chunk.length) === BYTES && body.destroy) break;
  }
  if (progress.bytes !== BYTES) throw new Error(`Only ${progress.bytes} bytes came.`);
}

export const handlers = () =>
  Configurator.receiver()
    .message(Upload)
    .handle(({ body }) => drain(body))
    .message(Download)
    .handle(() => ({ body: chunks() }))
    .message(Small)
    .handle(() => 'answered');

/** Runs one transfer, and makes a small call beside it every 50 ms. */
export async function measure(sender, direction) {
  await sender.submit(new Small());
  const progress = { bytes: 0 };
  async function* counted() {
    for await (const chunk of chunks()) yield ((progress.bytes += chunk.length), chunk);
  }
  const overtakes = [];
  const small = async () => {
    const before = progress.bytes;
    await sender.submit(new Small());
    return progress.bytes - before;
  };
  const timer = setInterval(() => overtakes.push(small()), 50);
  const start = performance.now();
  if (direction === 'up') await sender.submit(new Upload({ body: counted() }));
  else await drain((await sender.submit(new Download())).body, progress);
  const seconds = (performance.now() - start) / 1000;
  clearInterval(timer);
  const passed = (await Promise.all(overtakes)).sort((a, b) => a - b);
  return { seconds, passed: passed[passed.length >> 1], mostPassed: passed.at(-1) };
}
