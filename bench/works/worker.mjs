import { Worker, isMainThread, parentPort, workerData } from 'node:worker_threads';
import { Echo, echo, echoing } from '../support/callpost.mjs';
import { payload } from '../support/measure.mjs';

const ports = () => import('../../dist/node/transports/port/index.mjs');
const birpcOver = (port) => ({
  post: (message) => port.postMessage(message),
  on: (receive) => port.on('message', receive),
});
const comlinkOver = async (port) =>
  (await import('comlink/dist/esm/node-adapter.mjs')).default(port);

const ENDS = {
  callpost: {
    far: async (port) => (await ports()).portReceiver(port).configure(echoing()),
    async near(port) {
      const sender = (await ports()).portSender(port);
      return (value) => sender.submit(new Echo(value));
    },
  },
  birpc: {
    far: async (port) => void (await import('birpc')).createBirpc({ echo }, birpcOver(port)),
    near: async (port) => (await import('birpc')).createBirpc({}, birpcOver(port)).echo,
  },
  comlink: {
    far: async (port) => (await import('comlink')).expose({ echo }, await comlinkOver(port)),
    async near(port) {
      const api = (await import('comlink')).wrap(await comlinkOver(port));
      return (value) => api.echo(value);
    },
  },
};

if (!isMainThread) await ENDS[workerData].far(parentPort);

const contenderOf = (name) => ({
  async connect() {
    const send = await ENDS[name].near(new Worker(import.meta.filename, { workerData: name }));
    return { call: (n) => send(payload(n)) };
  },
});

export default Object.fromEntries(Object.keys(ENDS).map((name) => [name, contenderOf(name)]));
