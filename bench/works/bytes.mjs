import { randomBytes } from 'node:crypto';
import { Configurator } from '../../dist/node/index.mjs';
import { openCallpost, openSocketIo, serveCallpost, serveSocketIo } from './websocket.mjs';

class Mirror {
  constructor(bytes) {
    this.bytes = bytes;
  }
}

function clientOf(send, { bytes: length = 2 ** 20 }) {
  const bytes = randomBytes(length);
  return {
    call: () => send(bytes),
    check(answer) {
      if (!bytes.equals(answer)) throw new Error('The bytes have changed.');
    },
  };
}

export default {
  callpost: {
    serve: () =>
      serveCallpost(
        Configurator.receiver()
          .message(Mirror)
          .handle(async ({ bytes }) => bytes),
      ),
    async connect(settings) {
      const sender = await openCallpost(settings.address);
      return clientOf((bytes) => sender.submit(new Mirror(bytes)), settings);
    },
  },
  'socket.io': {
    // Its default limit is just under 1 MiB.
    serve: () => serveSocketIo(async (bytes) => bytes, { maxHttpBufferSize: 2 ** 24 }),
    connect: async (settings) => clientOf(await openSocketIo(settings.address), settings),
  },
};
