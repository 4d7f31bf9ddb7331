import { connect } from '@nats-io/transport-node';
import { natsReceiver, natsSender } from '../../dist/node/transports/nats/index.mjs';
import { Echo, echo, echoing } from '../support/callpost.mjs';
import { payload } from '../support/measure.mjs';

// noAsyncTraces is the client's own advice for speed. It makes no difference to callpost.
const open = ({ broker }) => connect({ servers: broker, noAsyncTraces: true });

export default {
  callpost: {
    async serve(settings) {
      const receiver = natsReceiver(await open(settings));
      receiver.configure(echoing());
      await receiver.ready;
    },
    async connect(settings) {
      const sender = natsSender(await open(settings));
      return { call: (n) => sender.submit(new Echo(payload(n))) };
    },
  },
  'a bare request': {
    async serve(settings) {
      const connection = await open(settings);
      const callback = async (_, message) =>
        message.respond(JSON.stringify(await echo(message.json())));
      connection.subscribe('echo', { queue: 'echo', callback });
      await connection.flush();
    },
    async connect(settings) {
      const connection = await open(settings);
      return {
        call: async (n) =>
          (
            await connection.request('echo', JSON.stringify(payload(n)), { timeout: 10_000 })
          ).json(),
      };
    },
  },
};
