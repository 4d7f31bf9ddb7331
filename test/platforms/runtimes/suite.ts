import { expect } from 'chai';
import { httpSender } from '../../../transports/http';
import { webSocketSender } from '../../../transports/websocket';
import { Act, Echo, Hold, Service } from '../../behaviour/service';
import { CONNECTED, OVER_HTTP, behavesLikeEveryTransport } from '../../behaviour/suite';
import { closing } from '../../support/cleanup';
import { failure, rejection, until } from '../../support/expectations';
import { serveHttp } from '../../support/http';
import { rawSocket, serveWebSocket } from '../../support/websocket';

const CAN = {
  WebSocket: { ...CONNECTED, network: true },
  HTTP: OVER_HTTP,
};
const token = 'open (sesame)';
const ECHO = '{"jsonrpc":"2.0","id":1,"method":"Echo","params":{"value":"plain"}}';

/** Declares what each runtime must do, by itself and with Node at the other end. */
export function describeRuntime(name, startRuntime, traits = {}) {
  describe(name, () => {
    let runtime;
    before(async () => (runtime = await startRuntime()));
    after(() => runtime?.kill());
    afterEach(function () {
      if (this.currentTest.isFailed()) console.error(runtime.errors().slice(-2000));
    });

    async function command(...given) {
      const response = await fetch(runtime.origin, { method: 'POST', body: JSON.stringify(given) });
      if (!response.ok) throw new Error(runtime.errors().slice(-2000));
      const { result, error } = await response.json();
      if (error) throw new Error(error);
      return result;
    }

    for (const transport of ['WebSocket', 'HTTP']) {
      const can = { ...CAN[transport], ...traits[transport] };
      describe(transport, () =>
        behavesLikeEveryTransport(can, (...title) => command('runCase', transport, can, ...title)),
      );
    }

    it('calls Node, with a token', async () => {
      const authenticate = (given) => given.token === token;
      const servers = { WebSocket: serveWebSocket, HTTP: serveHttp };
      for (const [transport, serve] of Object.entries(servers)) {
        const { url } = await serve({ authenticate });
        expect(await command('submit', transport, url, { token })).to.equal('in');
        expect((await rejection(command('submit', transport, url))).message).to.match(/^unauth/);
      }
    });

    it('says that a call has not run where nothing listens', async () => {
      const { url, receiver } = await serveWebSocket();
      await receiver.close();
      const error = await rejection(command('submit', 'WebSocket', url, { reconnect: false }));
      expect(error.message).to.match(/^unavailable/);
    });

    if (traits.sendsHeaders) {
      it('sends headers with a WebSocket handshake', async () => {
        const { url } = await serveWebSocket({ authenticate: ({ headers }) => headers['x-key'] });
        const options = { headers: { 'x-key': 'a' } };
        expect(await command('submit', 'WebSocket', url, options)).to.equal('in');
      });
    }

    it('aborts a handler whose caller in Node drops its request', async () => {
      const sender = closing(httpSender(`${runtime.origin}/http`));
      const pending = failure(sender.submit(new Hold('h')), 'closed');
      await until(async () => (await command('events')).includes('started h'));
      await Promise.all([sender.close(), pending]);
      await until(async () => (await command('events')).includes('aborted h: disconnected'));
    });

    for (const path of traits.accepts ? ['/guarded', '/accepted'] : ['/guarded']) {
      describe(`its receiver at ${path}`, () => {
        const connect = (options) => closing(webSocketSender(runtime.origin + path, options));

        it('serves Node, and calls it back', async () => {
          const sender = connect({ token });
          sender.receiver.configure(new Service(() => {}).configuration());
          const bytes = new Uint8Array(3_000_000).fill(7);
          expect(Buffer.compare(await sender.submit(new Act('callBack', bytes)), bytes)).to.equal(
            0,
          );
          const address = traits.knowsAddress && path === '/guarded' ? '127.0.0.1' : undefined;
          expect((await command('identities')).at(-1).address).to.equal(address);
        });

        it('checks the token and the origin', async () => {
          await failure(
            connect({ token: 'no' }).submit(new Echo()),
            'unauthorized',
            /authenticate/,
          );
          const from = (origin) => connect({ token, headers: { origin } }).submit(new Echo(1));
          await failure(from('https://other.example'), 'unauthorized', /`origins`/);
          expect([await from('https://app.example'), await from(runtime.origin)]).to.eql([1, 1]);
        });

        it('serves a plain client that has credentials, and no other', async () => {
          const url = runtime.origin + path;
          const { ask } = await rawSocket(url, [], { headers: { 'x-key': token } });
          expect((await ask(ECHO)).result).to.equal('plain');
          const refusal = await rawSocket(url).then(({ ask }) => ask(ECHO), String);
          expect(JSON.stringify(refusal)).to.match(path === '/guarded' ? /403/ : /unauthorized/);
        });
      });
    }

    it('answers a request that is no upgrade with 426', async () => {
      expect((await fetch(`${runtime.origin}/guarded`)).status).to.equal(426);
    });
  });
}
