// The memory that a receiver needs for an idle connection. Run it with --expose-gc.
import { echoing } from './support/callpost.mjs';
import { heapInUse } from './support/heap.mjs';
import { start } from './support/processes.mjs';
import { webSocketSender } from '../dist/node/transports/websocket/index.mjs';
import { webSocketReceiver } from '../dist/node/transports/websocket/server.mjs';

const [url, count] = process.argv.slice(2);

if (url) {
  for (let n = 0; n < Number(count); n++) {
    await new Promise((resolve) => webSocketSender(url).onStateChange(resolve));
  }
  console.log('connected');
  process.stdin.on('end', () => process.exit()).resume();
} else {
  const receiver = webSocketReceiver({ port: 0 });
  receiver.configure(echoing());
  const [clients, kilobytes] = [[], {}];
  const connect = async (more) => {
    clients.push(start(process.execPath, [import.meta.filename, (await receiver.ready).url, more]));
    await clients.at(-1).line();
  };
  await connect(200);
  for (const more of [500, 5000]) {
    const before = await heapInUse();
    await connect(more);
    kilobytes[more] = (((await heapInUse()) - before) * 1000) / more;
  }
  console.log(JSON.stringify(kilobytes));
  await Promise.all([...clients.map((client) => client.stop()), receiver.close()]);
}
