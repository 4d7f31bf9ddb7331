import { once } from 'node:events';
import { createServer } from 'node:http';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import { httpReceiver, httpSender } from '../../../transports/http';
import { Far } from '../../behaviour/far';
import { OVER_HTTP, behavesLikeEveryTransport, runCase } from '../../behaviour/suite';

const can = OVER_HTTP;

const MOUNTS = {
  'through .listener': (receiver) => receiver.listener,
  'through .fetch, in Hono': (receiver) => {
    const app = new Hono().all('/', (context) => receiver.fetch(context.req.raw));
    return getRequestListener(app.fetch, { overrideGlobalObjects: false });
  },
};

for (const [title, mount] of Object.entries(MOUNTS)) {
  describe(`HTTP ${title}`, () => {
    let listener;
    const server = createServer((request, response) => listener(request, response));
    before(() => once(server.listen(0, '127.0.0.1'), 'listening'));
    after(() => server.close().closeAllConnections());

    const far = new Far((options) => {
      const receiver = httpReceiver(options);
      listener = mount(receiver);
      return receiver;
    });
    const makeSender = (_, options) =>
      httpSender(`http://127.0.0.1:${server.address().port}`, options);
    behavesLikeEveryTransport(can, (...name) => runCase({ can, far, makeSender }, ...name));
  });
}
