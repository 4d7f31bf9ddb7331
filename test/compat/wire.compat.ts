import { MessageChannel } from 'node:worker_threads';
import { expect } from 'chai';
import { sourceOf } from '../behaviour/files';
import { afterThis, closing } from '../support/cleanup';
import { rejection, until } from '../support/expectations';
import { describeWithNats, startBroker } from '../support/nats';
import { listen } from '../support/websocket';
import {
  AskBack,
  Echo,
  busOf,
  expectBridge,
  expectCalls,
  expectStreams,
  handlersOf,
} from './conversation';
import { pairs, today } from './releases';

let channels = 0;

const inProcess = (options) => (calling, serving) => {
  const channel = `compat ${++channels}`;
  return [calling.load().eventSender(channel, options), serving.load().eventReceiver(channel)];
};

// Each gives a sender of the first build, and a receiver of the second.
const TRANSPORTS = {
  'in process': inProcess(),
  'in process, isolated': inProcess({ isolate: true }),
  async WebSocket(calling, serving) {
    const authenticate = ({ token }) => token === 'a (token)';
    const receiver = serving.load('/websocket/server').webSocketReceiver({ port: 0, authenticate });
    const { url } = await receiver.ready;
    return [calling.load('/websocket').webSocketSender(url, { token: 'a (token)' }), receiver];
  },
  async HTTP(calling, serving) {
    const receiver = serving.load('/http').httpReceiver({ authenticate: ({ token }) => token });
    const { port } = await listen(receiver.listener);
    return [
      calling.load('/http').httpSender(`http://127.0.0.1:${port}`, { token: 'any' }),
      receiver,
    ];
  },
  'a port'(calling, serving) {
    const { port1, port2 } = new MessageChannel();
    afterThis(() => port1.close());
    return [calling.load('/port').portSender(port1), serving.load('/port').portReceiver(port2)];
  },
  async NATS(calling, serving) {
    const broker = await startBroker();
    const [near, far] = [await broker.connect(), await broker.connect()];
    const receiver = Object.assign(serving.load('/nats').natsReceiver(far), {
      flush: () => far.flush(),
    });
    return [calling.load('/nats').natsSender(near), receiver];
  },
};

for (const [calling, serving] of pairs) {
  describe(`a sender of ${calling.name} and a receiver of ${serving.name}`, () => {
    for (const [transport, open] of Object.entries(TRANSPORTS)) {
      (transport === 'NATS' ? describeWithNats : describe)(transport, () => {
        async function connected(addMore = (_receiver) => {}) {
          const [sender, receiver] = (await open(calling, serving)).map(closing);
          const { configuration, held } = handlersOf(serving);
          receiver.configure(configuration);
          addMore(receiver);
          await receiver.ready;
          // On NATS, `ready` does not cover the subscriptions of handlers that came later.
          await receiver.flush?.();
          return { sender, held };
        }

        it('make calls', async () => {
          const { sender, held } = await connected();
          await expectCalls(calling, sender, held);
        });

        it('stream', async () => expectStreams((await connected()).sender));

        if (!transport.startsWith('in process')) {
          it('fail only the call with a stream, a Blob or a codec, and name the version', async () => {
            const { Configurator, codec } = today.load();
            const source = sourceOf();
            const values = [{ body: source.stream }, new Blob(['a']), new URLSearchParams()];
            const classes = { Query: codec(URLSearchParams, { encode: String, decode: String }) };
            class Fetch {
              constructor(readonly index) {}
            }
            const fetching = Configurator.receiver().classes(classes).message(Fetch);
            const { sender } = await connected((receiver) => {
              if (serving === today)
                receiver.configure(fetching.handle(({ index }) => values[index]));
            });
            if (calling === today) sender.configure(Configurator.sender().classes(classes));
            for (const [index, value] of values.entries()) {
              const message = calling === today ? new Echo(value) : new Fetch(index);
              const error = await rejection(sender.submit(message));
              expect(error).to.include({ code: 'invalid', mayHaveRun: serving === today });
              expect(error.message).to.match(/needs version 2 of the protocol/);
            }
            await until(() => source.isReleased);
            expect(await sender.submit(new Echo('after'))).to.equal('after');
          });
        }

        if (!['HTTP', 'NATS'].includes(transport)) {
          it('call back', async () => {
            const { sender } = await connected();
            sender.receiver.configure(handlersOf(calling).configuration);
            expect(await sender.submit(new AskBack())).to.equal('back');
          });
        }

        it('bridge two buses', async () => {
          const [near, far] = [busOf(calling, 'near'), busOf(serving, 'far')];
          const { sender } = await connected((receiver) =>
            serving.load('/bus').serveBus(far.bus, receiver, far.all),
          );
          const bridge = calling.load('/bus').connectBus(near.bus, sender, near.all);
          await expectBridge([near, far], () => bridge.synced());
        });
      });
    }

    describeWithNats('through natsBridge', () => {
      it('link two buses', async () => {
        const broker = await startBroker();
        const [ends, bridges] = [[], []];
        for (const [name, build] of Object.entries({ near: calling, far: serving })) {
          const end = busOf(build, name);
          ends.push(end);
          bridges.push(build.load('/nats').natsBridge(end.bus, await broker.connect(), end.all));
        }
        await expectBridge(ends, () => Promise.all(bridges.map((bridge) => bridge.synced())));
      });
    });
  });
}
