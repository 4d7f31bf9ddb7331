import { expect } from 'chai';
import { Configurator, EventDispatcher, MessageSender } from '../../../index';
import { WebSocketDispatcher } from '../../../transports/websocket';
import { closing } from '../../support/cleanup';
import { failure, reaches, until } from '../../support/expectations';
import { Ping, never, pingPair } from '../../support/local';
import { serveWebSocket } from '../../support/websocket';

/** Each returns a dispatcher's class, and its arguments for a receiver with this handler. */
const TRANSPORTS = {
  'in process': (handler) => [EventDispatcher, pingPair(handler).channel],
  async 'on a link'(handler, options?) {
    const { receiver, url } = await serveWebSocket(options);
    receiver.configure(Configurator.receiver().message(Ping).handle(handler));
    return [WebSocketDispatcher, url];
  },
};

async function connected([Dispatcher, address]) {
  const sender = closing(new MessageSender(new Dispatcher(address)));
  await reaches(sender, 'connected');
  return sender;
}

// A call with options takes the long way, on which the sender keeps a record.
for (const [way, options] of Object.entries({ direct: undefined, recorded: {} })) {
  describe(`a ${way} call`, () => {
    for (const [where, serve] of Object.entries(TRANSPORTS)) {
      it(`${where} ends as closed when its sender closes, and aborts its handler`, async () => {
        let signal;
        const sender = await connected(await serve((_, { signal: own }) => never((signal = own))));
        const called = failure(sender.submit(new Ping(), options), 'closed', /sender/);
        await until(() => signal);
        await sender.close();
        await until(() => signal.aborted);
        const late = await failure(sender.submit(new Ping(), options), 'closed');
        expect([(await called).mayHaveRun, late.mayHaveRun]).to.deep.equal([true, false]);
        expect(signal.reason.code).to.equal(where === 'in process' ? 'closed' : 'cancelled');
      });

      it(`${where} counts as nested if a handler lets its failure escape`, async () => {
        const inner = await connected(await serve(never));
        const outer = pingPair(() => inner.submit(new (class Unknown {})(), options));
        const { cause } = await failure(outer.ping(), 'failed');
        expect(cause).to.include({ code: 'no_handler', mayHaveRun: false });
      });

      it(`${where} passes a subclass's own dispatch`, async () => {
        const [[Dispatcher, address], seen] = [await serve(() => 'pong'), []];
        class Spy extends Dispatcher {
          dispatch(request, reply) {
            seen.push(request.type);
            super.dispatch(request, reply);
          }
        }
        const result = await (await connected([Spy, address])).submit(new Ping(), options);
        expect([result, seen]).to.deep.equal(['pong', ['Ping']]);
      });
    }

    it('that waits for its turn on a link ends as closed, and has not run', async () => {
      const sender = await connected(await TRANSPORTS['on a link'](never, { maxRunningCalls: 1 }));
      const calls = [0, 1].map(() => failure(sender.submit(new Ping(), options), 'closed'));
      await sender.close();
      expect((await Promise.all(calls)).map((one) => one.mayHaveRun)).to.deep.equal([true, false]);
    });
  });
}
