import { expect } from 'chai';
import { httpSender } from '../../../transports/http';
import { webSocketSender } from '../../../transports/websocket';
import { FileService, Upload, digestOf, sourceOf } from '../../behaviour/files';
import { Count, Echo, Hold } from '../../behaviour/service';
import { afterThis, closing } from '../../support/cleanup';
import { collect, failure, range, until } from '../../support/expectations';
import { serveHttp } from '../../support/http';
import { serveWebSocket } from '../../support/websocket';
import { startWorkerd } from './start';
import { describeRuntime } from './suite';

// workerd notices a dropped request only when it next writes to it.
const HTTP = { receiverOptions: { pingInterval: 50 } };

describeRuntime('workerd', () => startWorkerd(), { accepts: true, HTTP });

describe('a Worker whose ends are made at the top of its module', () => {
  async function startWorker() {
    const services = {
      websocket: await serveWebSocket({ authenticate: ({ token }) => token === 'key' }),
      http: await serveHttp(),
    };
    for (const { receiver } of Object.values(services))
      receiver.configure(new FileService(() => {}).configuration());
    const SERVICE = JSON.stringify({ webSocket: services.websocket.url, http: services.http.url });
    const worker = await startWorkerd('top-level.ts', { SERVICE });
    afterThis(() => worker.kill());
    const connect = (front, onward) =>
      closing(
        (front === 'http' ? httpSender : webSocketSender)(`${worker.origin}/${front}/${onward}`),
      );
    return { services, connect };
  }

  for (const front of ['http', 'websocket']) {
    it(`uses each sender from many requests, behind ${front}`, async () => {
      const { services, connect } = await startWorker();
      for (const onward of ['websocket', 'http', 'local']) {
        for (const _ of range(3)) {
          const echoes = range(5).map((n) => connect(front, onward).submit(new Echo(n)));
          expect(await Promise.all(echoes)).to.deep.equal(range(5));
          // Together the items pass the steps after which a stream waits for a turn of the event loop.
          expect(await collect(connect(front, onward).stream(new Count(8000)))).to.have.length(
            8000,
          );
        }
      }
      await until(() => services.websocket.receiver.peers.length === 0);
    });

    it(`passes on an upload and a cancel, behind ${front}`, async () => {
      const { services, connect } = await startWorker();
      for (const [onward, { saw, events }] of Object.entries(services)) {
        const [sender, file] = [connect(front, onward), { chunks: 30, size: 100_000 }];
        const sum = await sender.submit(new Upload({ body: sourceOf(file).stream }));
        expect(sum).to.include(await digestOf(file));
        const held = failure(sender.submit(new Hold('a')), 'closed');
        await saw('started a');
        await Promise.all([sender.close(), held]);
        await until(() => events.some((event) => event.startsWith('aborted a')));
      }
    });
  }

  it('says that a call has not run if its socket does not open', async () => {
    const sender = (await startWorker()).connect('http', 'nowhere');
    const error = await failure(sender.submit(new Echo()), 'unavailable', /did not open/);
    expect(error.mayHaveRun).to.equal(false);
  });
});
