import { once } from 'node:events';
import { request } from 'node:http';
import { expect } from 'chai';
import { httpReceiver, httpSender } from '../../../transports/http';
import { webSocketSender } from '../../../transports/websocket';
import { webSocketReceiver } from '../../../transports/websocket/server';
import { Far } from '../../behaviour/far';
import { Count, Echo, Hold } from '../../behaviour/service';
import { OVER_HTTP, behavesLikeEveryTransport, runCase } from '../../behaviour/suite';
import { afterThis, closing } from '../../support/cleanup';
import { collect, failure } from '../../support/expectations';
import { withService } from '../../support/websocket';

const post = (url, body) =>
  fetch(url, { method: 'POST', body, headers: { 'content-type': 'application/json' } });

/**
 * `create()` gives an application as `{ server, mount(receiver, options), listen(), close() }`. It mounts at
 * /calls, and has a route /own that echoes a parsed JSON body.
 */
export function describeFramework(title, create) {
  async function listening(app) {
    await app.listen();
    return `http://127.0.0.1:${app.server.address().port}`;
  }

  async function serve(options?) {
    const app = await create();
    afterThis(() => app.close());
    const http = withService(httpReceiver);
    const webSocket = withService(webSocketReceiver, { server: app.server, path: '/calls' });
    for (const { receiver } of [http, webSocket]) app.mount(receiver, options);
    const origin = await listening(app);
    const senders = [httpSender, webSocketSender].map((make) => closing(make(`${origin}/calls`)));
    return { app, origin, senders, ends: [http, webSocket] };
  }

  describe(title, () => {
    describe('in the shared suite', () => {
      let app, origin, current;
      before(async () => {
        app = await create();
        // Each case has a receiver of its own, and a route cannot be replaced.
        const listener = (...both) => current.listener(...both);
        app.mount(Object.assign(httpReceiver(), { listener }));
        origin = await listening(app);
      });
      after(() => (app.server.closeAllConnections(), app.close()));

      const far = new Far((options) => (current = httpReceiver(options)));
      const makeSender = (_, options) => httpSender(`${origin}/calls`, options);
      behavesLikeEveryTransport(OVER_HTTP, (...name) =>
        runCase({ can: OVER_HTTP, far, makeSender }, ...name),
      );
    });

    it("serves a plain client past the body parser's limit, and leaves that parser on", async () => {
      const { origin } = await serve();
      const value = 'x'.repeat(2_000_000);
      const call = `{"jsonrpc":"2.0","id":9007199254740993,"method":"Echo","params":{"value":"${value}"}}`;
      expect(await (await post(`${origin}/calls`, call)).text()).to.equal(
        `{"jsonrpc":"2.0","id":9007199254740993,"result":"${value}"}\n`,
      );
      expect(await (await post(`${origin}/own`, '{ "a": 1 }')).text()).to.equal('{"a":1}');
      expect((await fetch(`${origin}/calls`)).status).to.equal(405);
    });

    it('closes with clients that are idle, in a stream, or not reading', async () => {
      const { app, origin, senders, ends } = await serve();
      const streams = senders.map((sender) => collect(sender.stream(new Count(2, { stallAt: 1 }))));
      const cut = streams.map((stream) => failure(stream, 'disconnected'));
      await Promise.all(senders.map((sender) => sender.submit(new Echo())));
      for (const { saw } of ends) await saw('started stream');
      const unread = request(`${origin}/calls`, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
      });
      afterThis(() => unread.on('error', () => {}).destroy());
      const params = { act: 'returnText', value: 15_000_000 };
      await once(
        unread.end(JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'Act', params })),
        'response',
      );
      await Promise.all([app.close(), ...cut]);
      for (const { events } of ends) expect(events).to.include('aborted stream: closed');
    });

    it('lets running calls finish while it closes', async () => {
      const { app, senders, ends } = await serve({ timeout: 60_000 });
      const running = senders.map((sender) => sender.submit(new Hold('a')));
      for (const { saw } of ends) await saw('started a');
      const closed = app.close();
      await new Promise(setImmediate);
      for (const { service } of ends) service.release('a');
      expect(await Promise.all(running)).to.deep.equal(['released a', 'released a']);
      await closed;
    });
  });
}
