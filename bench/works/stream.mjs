import { Configurator } from '../../dist/node/index.mjs';
import { PAYLOADS } from '../support/payloads.mjs';
import { openCallpost, openTrpc, serveCallpost, serveTrpc } from './websocket.mjs';

const { make: payload, check: checkEcho } = PAYLOADS.flat;

const ITEMS = 5000;

class Items {}

async function* items() {
  for (let n = 0; n < ITEMS; n++) yield payload(n);
}

function check(count) {
  if (count !== ITEMS) throw new Error(`Only ${count} items came.`);
}

export default {
  callpost: {
    serve: () => serveCallpost(Configurator.receiver().message(Items).handle(items)),
    async connect({ address }) {
      const sender = await openCallpost(address);
      async function call() {
        let count = 0;
        for await (const item of sender.stream(new Items())) checkEcho(item, count++);
        return count;
      }
      return { call, check, size: ITEMS };
    },
  },
  tRPC: {
    serve: () => serveTrpc((procedure) => ({ items: procedure.subscription(items) })),
    async connect({ address }) {
      const client = await openTrpc(address);
      const call = () =>
        new Promise((resolve, onError) => {
          let count = 0;
          client.items.subscribe(
            {},
            {
              onData: (item) => checkEcho(item, count++),
              onStopped: () => resolve(count),
              onError,
            },
          );
        });
      return { call, check, size: ITEMS };
    },
  },
};
