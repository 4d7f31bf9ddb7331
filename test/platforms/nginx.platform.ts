import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect } from 'chai';
import { httpReceiver, httpSender } from '../../transports/http';
import { webSocketSender } from '../../transports/websocket';
import { webSocketReceiver } from '../../transports/websocket/server';
import { Far } from '../behaviour/far';
import { Echo, Hold } from '../behaviour/service';
import { CONNECTED, OVER_HTTP, behavesLikeEveryTransport, runCase } from '../behaviour/suite';
import { afterThis, closing } from '../support/cleanup';
import { failure, until } from '../support/expectations';
import { freePorts } from '../support/ports';
import { describeWith, onPath, root, scratchFolder, start } from '../support/programs';
import { listen, withService } from '../support/websocket';

const program = onPath('nginx');
const HOW = 'the proxy tests need nginx. Run `apt-get install nginx-light`.';
const [, RECIPE] = /^```nginx\n(.*?)^```/ms.exec(readFileSync(join(root, 'docs/nginx.md'), 'utf8'));

async function startNginx(backendPort, recipe = RECIPE) {
  const [folder, [port]] = [scratchFolder(), await freePorts(1)];
  const server = recipe.replace('8080', `127.0.0.1:${port}`).replace(':3000', `:${backendPort}`);
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${folder};`,
  );
  const settings = `daemon off; master_process off; pid ${folder}/pid; events { worker_connections 4096; }
    http { access_log off; ${paths.join(' ')} ${server} }`;
  writeFileSync(join(folder, 'nginx.conf'), settings);
  const nginx = start(program, ['-e', 'stderr', '-c', join(folder, 'nginx.conf')]);
  const origin = `http://127.0.0.1:${port}`;
  await until(() => fetch(origin).catch(() => false), 'nginx listens');
  return { origin, url: `${origin}/calls`, kill: nginx.kill };
}

describeWith(program, HOW, 'behind nginx', () => {
  describe('in the shared suite', () => {
    let nginx, current;
    const server = createServer((...both) => current.listener(...both));
    before(async () => {
      await once(server.listen(0, '127.0.0.1'), 'listening');
      nginx = await startNginx(server.address().port);
    });
    after(() => nginx.kill().then(() => server.close().closeAllConnections()));

    describe('WebSocket', () => {
      const can = { ...CONNECTED, network: true };
      const far = new Far((options) => {
        current = httpReceiver();
        return webSocketReceiver({ server, ...options });
      });
      const makeSender = (_, options) => webSocketSender(nginx.url, options);
      behavesLikeEveryTransport(can, (...name) => runCase({ can, far, makeSender }, ...name));
    });

    describe('HTTP', () => {
      const can = OVER_HTTP;
      const far = new Far((options) => (current = httpReceiver(options)));
      const makeSender = (_, options) => httpSender(nginx.url, options);
      behavesLikeEveryTransport(can, (...name) => runCase({ can, far, makeSender }, ...name));
    });
  });

  async function serve(recipe?, options?) {
    const http = withService(httpReceiver, options);
    const { server, port } = await listen(http.receiver.listener);
    const webSocket = withService(webSocketReceiver, { server, ...options });
    const { origin, url, kill } = await startNginx(port, recipe);
    afterThis(kill);
    const given = { headers: { origin } };
    const senders = [httpSender(url, given), webSocketSender(url, { ...given, reconnect: false })];
    return { senders: senders.map(closing), ends: [http, webSocket] };
  }

  it("lets a page of nginx's own origin call, with its address and a long message", async () => {
    const authenticate = ({ headers }) => headers['x-forwarded-for'] === '127.0.0.1';
    for (const sender of (await serve(RECIPE, { authenticate })).senders)
      expect(await sender.submit(new Echo('x'.repeat(2_000_000)))).to.have.length(2_000_000);
  });

  it('names what is missing without the lines for Host, Upgrade and the size', async () => {
    const without = (line) => serve(RECIPE.replace(line, ''));
    for (const recipe of [RECIPE.replace(/.*Host.*/, ''), RECIPE.replace('$http_host', '$host')]) {
      for (const sender of (await serve(recipe)).senders)
        await failure(sender.submit(new Echo()), 'unauthorized', /`origins`.*`Host` header/);
    }
    const [, webSocket] = (await without(/.*header Upgrade.*/)).senders;
    await failure(webSocket.submit(new Echo()), 'unavailable', /Upgrade and Connection headers/);
    const [http] = (await without(/.*client_max_body_size.*/)).senders;
    await failure(http.submit(new Echo('x'.repeat(2_000_000))), 'too_large', /proxy/);
  });

  it('keeps a quiet call alive past the read timeout', async () => {
    const recipe = RECIPE.replace('proxy_pass', 'proxy_read_timeout 1s; proxy_pass');
    const [quiet, pinged] = [await serve(recipe), await serve(recipe, { pingInterval: 100 })];
    const kept = pinged.senders.map((sender) => sender.submit(new Hold('a')));
    for (const { saw } of pinged.ends) await saw('started a');
    await Promise.all(
      quiet.senders.map((one) => failure(one.submit(new Hold('a')), 'disconnected')),
    );
    for (const { service } of pinged.ends) service.release('a');
    expect(await Promise.all(kept)).to.deep.equal(['released a', 'released a']);
  });
});
