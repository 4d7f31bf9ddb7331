import { expect } from 'chai';
import fastify from 'fastify';
import { fastifyCallpost } from '../../../integrations/fastify';
import { httpReceiver, httpSender } from '../../../transports/http';
import { Echo, Hold } from '../../behaviour/service';
import { afterThis, closing } from '../../support/cleanup';
import { failure, next } from '../../support/expectations';
import { withService } from '../../support/websocket';
import { describeFramework } from './suite';

describeFramework('Fastify', () => {
  const app = fastify().post('/own', ({ body }) => body);
  return {
    server: app.server,
    mount: (receiver, options) =>
      app.register(fastifyCallpost(receiver, options), { prefix: '/calls' }),
    listen: () => app.listen({ port: 0, host: '127.0.0.1' }),
    close: () => app.close(),
  };
});

describe('fastifyCallpost', () => {
  it("serves behind the application's hooks, and keeps the headers that they set", async () => {
    const app = fastify().addHook('onRequest', async ({ headers }, reply) => {
      if (!headers.authorization) return reply.code(401).send();
      reply.header('x-served-by', 'app');
    });
    afterThis(() => app.close());
    app.register(fastifyCallpost(withService(httpReceiver).receiver));
    const url = await app.listen({ port: 0, host: '127.0.0.1' });
    await failure(closing(httpSender(url)).submit(new Echo()), 'unauthorized');
    let headers;
    const noting = (...given) =>
      fetch(...given).then((response) => (({ headers } = response), response));
    expect(
      await closing(httpSender(url, { token: 'a', fetch: noting })).submit(new Echo(1)),
    ).to.equal(1);
    expect(headers.get('x-served-by')).to.equal('app');
  });

  it('closes its receivers side by side', async () => {
    const app = fastify();
    const [busy, idle] = [withService(httpReceiver), withService(httpReceiver)];
    app.register(fastifyCallpost(busy.receiver, { timeout: 60_000 }), { prefix: '/busy' });
    app.register(fastifyCallpost(idle.receiver), { prefix: '/idle' });
    const url = await app.listen({ port: 0, host: '127.0.0.1' });
    const held = closing(httpSender(`${url}/busy`)).submit(new Hold('a'));
    await busy.saw('started a');
    const idleCloses = next(idle.receiver.onClosing.bind(idle.receiver));
    const closed = app.close();
    await idleCloses;
    busy.service.release('a');
    expect(await held).to.equal('released a');
    await closed;
  });

  it('refuses what is no receiver', () => {
    expect(() => fastifyCallpost(fastify())).to.throw(/receiver must be/);
  });
});
