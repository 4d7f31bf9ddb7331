import { request as httpRequest } from 'node:http';
import { expect } from 'chai';
import { webSocketSender } from '../../../transports/websocket';
import { Echo } from '../../behaviour/service';
import { closing } from '../../support/cleanup';
import { failure, reaches } from '../../support/expectations';
import { listen, serveWebSocket } from '../../support/websocket';

describe('a WebSocket that does not open', () => {
  const once = { reconnect: false };

  it('names headers that are too large, at once', async () => {
    const sender = (await serveWebSocket()).connect({ token: 'x'.repeat(17_000) });
    const error = await failure(
      sender.submit(new Echo()),
      'too_large',
      /431.*headers are too large/,
    );
    expect(error.message).not.to.include('path');
  });

  it('names a proxy that drops the upgrade', async () => {
    const backend = await serveWebSocket();
    const { port } = await listen((_, response) => {
      httpRequest({ host: '127.0.0.1', port: backend.port }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode)),
      ).end();
    });
    const sender = closing(webSocketSender(`ws://127.0.0.1:${port}`, once));
    await failure(sender.submit(new Echo()), 'unavailable', /426.*proxy.*Upgrade and Connection/);
  });

  it('blames the path only for a 404', async () => {
    const { port } = await listen((request, response) =>
      response.writeHead(Number(request.url.slice(1))).end(),
    );
    for (const status of [302, 404, 502]) {
      const sender = closing(webSocketSender(`ws://127.0.0.1:${port}/${status}`, once));
      const { message } = await failure(sender.submit(new Echo()), 'unavailable');
      expect(message.includes('path'), message).to.equal(status === 404);
    }
  });

  it('gives a call that times out meanwhile the reason as its cause', async () => {
    const { connect, receiver } = await serveWebSocket();
    const sender = connect({ reconnect: { delay: 60_000 } });
    await reaches(sender, 'connected');
    receiver.peers[0].close();
    await reaches(sender, 'connecting');
    const error = await failure(sender.submit(new Echo(), { timeout: 1 }), 'timeout');
    expect(error.mayHaveRun).to.equal(false);
    expect(error.cause.message).to.include('the socket closed with code 1000');
  });
});
