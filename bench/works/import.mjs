import { createRequire } from 'node:module';
import { load } from '../support/load.mjs';

/** A contender whose one measurement is of `importAll`, in a process that has imported nothing else. */
const importing = (importAll) => ({
  connect: (settings) => ({
    async meter() {
      const start = performance.now();
      await importAll(settings);
      const ms = performance.now() - start;
      return { rate: 1000 / ms, p99: ms };
    },
  }),
});

export default {
  callpost: importing((settings) =>
    Promise.all(['index', 'transports/websocket/index'].map((entry) => load(entry, settings))),
  ),
  'rpc-websockets': importing(({ commonJs }) =>
    commonJs ? createRequire(import.meta.url)('rpc-websockets') : import('rpc-websockets'),
  ),
};
