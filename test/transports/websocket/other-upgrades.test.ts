import { Agent, request as httpRequest } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { Echo } from '../../behaviour/service';
import { afterThis } from '../../support/cleanup';
import { serveHttp } from '../../support/http';
import { serveWebSocket } from '../../support/websocket';

const OFFER = {
  Connection: 'Upgrade, HTTP2-Settings',
  Upgrade: 'h2c',
  'HTTP2-Settings': 'AAMAAABk',
};

/** Posts a call that offers HTTP/2, as Java's HttpClient and `curl --http2` do. */
function postOffering(url, value, agent?) {
  const headers = { ...OFFER, 'Content-Type': 'application/json', 'X-Note': 'café' };
  return new Promise((resolve, reject) => {
    httpRequest(url, { method: 'POST', headers, agent }, async (response) =>
      resolve({ status: response.statusCode, body: await text(response) }),
    )
      .on('error', reject)
      .end(
        Buffer.from(JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'Echo', params: { value } })),
      );
  });
}

describe('an offer to upgrade to HTTP/2, beside a WebSocket receiver', () => {
  for (const path of ['/ws', undefined]) {
    it(`is served as an ordinary request, again and again on one socket, with path ${path}`, async () => {
      const [notes, sockets] = [new Set(), new Set()];
      const { server, url } = await serveHttp({
        authenticate: ({ headers }) => notes.add(headers['x-note']),
      });
      server.on('request', ({ socket }) => sockets.add(socket));
      const { connect } = await serveWebSocket({ server, path });
      const agent = new Agent({ keepAlive: true, maxSockets: 1 });
      afterThis(() => agent.destroy());
      const warnings = [];
      const note = (warning) => warnings.push(warning.name);
      process.on('warning', note);
      afterThis(() => process.off('warning', note));
      for (const value of [...'many times, on one socket', 'x'.repeat(500_000)])
        expect(JSON.parse((await postOffering(url, value, agent)).body).result).to.equal(value);
      expect([[...notes], sockets.size, warnings]).to.deep.equal([['café'], 1, []]);
      expect(await connect().submit(new Echo(1))).to.equal(1);
    });
  }

  it("is left to the server's other upgrade listener, if it has one", async () => {
    const { server, url } = await serveHttp();
    await serveWebSocket({ server });
    server.on('upgrade', (_, socket) =>
      socket.end('HTTP/1.1 418 Mine\r\nContent-Length: 0\r\n\r\n'),
    );
    expect((await postOffering(url, 1)).status).to.equal(418);
  });
});
