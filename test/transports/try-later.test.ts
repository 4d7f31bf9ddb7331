import { expect } from 'chai';
import { MessagingError, Retry, eventSender } from '../../index';
import { Echo } from '../behaviour/service';
import { failure, next, reaches, rejection } from '../support/expectations';
import { serveHttp } from '../support/http';
import { never, pingPair } from '../support/local';
import { rawSocket, serveWebSocket } from '../support/websocket';

/** An `authenticate` that throws what `outages` holds, one for each attempt, and then accepts. */
const during = (outages) => async () => {
  if (outages.length > 0) await outages.shift()();
  return 'ann';
};
const outage = (code, options?) => () =>
  Promise.reject(new MessagingError(code, 'The login database is down.', options));

describe('an authenticate that says "try later"', () => {
  for (const code of ['unavailable', 'overloaded']) {
    it(`with ${code} leaves a WebSocket sender reconnecting by itself`, async () => {
      const outages = [];
      const { connect, receiver, errors } = await serveWebSocket({ authenticate: during(outages) });
      const sender = connect({ reconnect: { delay: 1 } });
      await reaches(sender, 'connected');
      const states = [];
      sender.onStateChange((state) => states.push(state));
      outages.push(outage(code), outage(code));
      receiver.peers[0].close();
      await next(sender.onStateChange.bind(sender), (state) => state === 'connected');
      expect([states, outages, errors]).to.deep.equal([['connecting', 'connected'], [], []]);
    });

    for (const [transport, serve, options] of [
      ['WebSocket', serveWebSocket, { reconnect: { delay: 1 } }],
      ['HTTP', serveHttp, {}],
    ]) {
      it(`with ${code} is repeated by Retry over ${transport}`, async () => {
        const { connect } = await serve({ authenticate: during([outage(code), outage(code)]) });
        const sender = connect(options);
        sender.use(Retry(2));
        expect(await sender.submit(new Echo(1))).to.equal(1);
      });
    }
  }

  it('gives its text and retryAfter to the caller, as not run', async () => {
    for (const serve of [serveWebSocket, serveHttp]) {
      const { connect } = await serve({ authenticate: outage('overloaded', { retryAfter: 1500 }) });
      const error = await failure(connect().submit(new Echo()), 'overloaded', /login database/);
      expect(error).to.include({ mayHaveRun: false, retryAfter: 1500 });
    }
  });

  it('is a 503 to a plain client', async () => {
    const authenticate = outage('unavailable', { retryAfter: 1500 });
    const { status, headers } = await (await serveHttp({ authenticate })).post('{}');
    expect([status, headers.get('retry-after')]).to.deep.equal([503, '2']);
    const { url } = await serveWebSocket({ authenticate });
    expect((await rejection(rawSocket(url))).message).to.include('503');
  });

  it('is also a login service that times out', async () => {
    const { ping } = pingPair(never);
    const { connect } = await serveHttp({ authenticate: () => ping(1, { timeout: 1 }) });
    await failure(connect().submit(new Echo()), 'unavailable', /Try later/);
  });

  it('keeps the text of a call that it made itself from the stranger', async () => {
    const authenticate = () => eventSender('secret channel').submit(new Echo());
    const { connect, errors } = await serveHttp({ authenticate });
    const error = await failure(connect().submit(new Echo()), 'unavailable', /Try later/);
    expect(error.message).not.to.include('secret');
    expect(errors[0].message).to.include('secret channel');
  });
});
