import { expect } from 'chai';
import { natsBridge, natsReceiver, natsSender } from '../../../transports/nats';
import { Count, Echo, Flaky, Hold } from '../../behaviour/service';
import { newBus } from '../../support/bus';
import { closing, fakeClock } from '../../support/cleanup';
import { collect, failure, range, until } from '../../support/expectations';
import { describeWithNats, startBroker } from '../../support/nats';
import { withService } from '../../support/websocket';

// The least that works, as docs/nats.md states it. Each end has an `inboxPrefix` of its own.
const LEAST = {
  app: { publish: ['callpost.call.>', '_SERVICE.>'], subscribe: ['_APP.>'] },
  service: { publish: ['_APP.>'], subscribe: ['callpost.call.>', '_SERVICE.>'] },
};
const QUICK = { pingInterval: 20, silenceTimeout: 2000 };

function settingsOf(permissions) {
  const users = Object.entries(permissions).map(([user, own]) => ({
    user,
    password: user,
    permissions: own,
  }));
  return `authorization ${JSON.stringify({ users })}`;
}

function without(user, action, subject) {
  const left = [...LEAST[user][action].filter((one) => one !== subject), 'other'];
  return { ...LEAST, [user]: { ...LEAST[user], [action]: left } };
}

async function under(permissions, senderOptions = {}) {
  const broker = await startBroker(settingsOf(permissions));
  const connect = (user) =>
    broker.connect({ user, pass: user, inboxPrefix: `_${user.toUpperCase()}` });
  const [near, far] = [await connect('app'), await connect('service')];
  const served = withService((options) => natsReceiver(far, options), QUICK);
  await served.receiver.ready;
  const senderErrors = [];
  const sender = closing(
    natsSender(near, { ...QUICK, ...senderOptions, onError: (error) => senderErrors.push(error) }),
  );
  return {
    ...served,
    sender,
    senderErrors,
    near,
    change: (next) => broker.reload(settingsOf(next)),
  };
}

async function expectReport(errors, text) {
  await until(() => errors.length > 0);
  expect(errors[0].code).to.equal('unauthorized');
  expect(errors[0].message).to.match(text);
}

describeWithNats("NATS's permissions", () => {
  it('are enough for calls, long streams and cancels, at their least', async () => {
    const { sender, saw, errors, senderErrors } = await under(LEAST);
    expect(await collect(sender.stream(new Count(5000)))).to.have.length(5000);
    const controller = new AbortController();
    const held = failure(sender.submit(new Hold('a'), { signal: controller.signal }), 'cancelled');
    await saw('started a');
    controller.abort();
    await Promise.all([held, saw('aborted a: cancelled')]);
    expect([errors, senderErrors]).to.deep.equal([[], []]);
  });

  describe('are named when they deny', () => {
    it("the sender the call's subject, for each call of a burst", async () => {
      const { sender } = await under(without('app', 'publish', 'callpost.call.>'));
      const text = /deny publishing to callpost\.call\.Echo/;
      const errors = await Promise.all(
        range(20).map(() => failure(sender.submit(new Echo()), 'unauthorized', text)),
      );
      expect(errors.map(({ mayHaveRun }) => mayHaveRun)).to.deep.equal(Array(20).fill(false));
    });

    it('the sender that subject only after an earlier call has passed, which may then have run', async () => {
      const silent = { ...LEAST, service: { ...LEAST.service, publish: ['other'] } };
      const { near, saw, change, events } = await under(silent);
      const sender = closing(natsSender(near));
      const first = failure(sender.submit(new Hold('a')), 'unauthorized');
      await saw('started a');
      await change({ ...silent, app: without('app', 'publish', 'callpost.call.>').app });
      await failure(sender.submit(new Hold('b')), 'unauthorized');
      expect([(await first).mayHaveRun, events.includes('started b')]).to.deep.equal([true, false]);
    });

    it('the sender its inbox, after which it sends nothing until that is mended', async () => {
      const { sender, events, change } = await under(without('app', 'subscribe', '_APP.>'));
      const text = /deny subscribing to _APP\./;
      expect(
        (await failure(sender.submit(new Flaky(0)), 'unauthorized', text)).mayHaveRun,
      ).to.equal(true);
      expect(
        (await failure(sender.submit(new Flaky(0)), 'unauthorized', text)).mayHaveRun,
      ).to.equal(false);
      await change(LEAST);
      await until(() => sender.submit(new Echo(true)).catch(() => false));
      expect(events.filter((event) => event.startsWith('ran'))).to.have.length(1);
    });

    it('the sender its inbox in the middle of a call', async () => {
      const { sender, saw, change } = await under(LEAST);
      const held = failure(
        sender.submit(new Hold('a')),
        'unauthorized',
        /deny subscribing to _APP\./,
      );
      await saw('started a');
      await change(without('app', 'subscribe', '_APP.>'));
      expect((await held).mayHaveRun).to.equal(true);
    });

    it("the sender the receiver's inbox, which only a long stream cannot do without", async () => {
      const { sender, senderErrors } = await under(without('app', 'publish', '_SERVICE.>'));
      const text = /deny publishing to _SERVICE\./;
      expect(await collect(sender.stream(new Count(500)))).to.have.length(500);
      for (const long of [new Count(5000), new Count(50, { size: 100_000 })])
        expect(
          (await failure(collect(sender.stream(long)), 'unauthorized', text)).mayHaveRun,
        ).to.equal(true);
      await expectReport(senderErrors, text);
    });

    it("a bridge a message's subject", async () => {
      const bus = newBus();
      natsBridge(bus, (await under(LEAST)).near, { in: [], out: 'news' });
      bus.publish('news');
      await expectReport(bus.errors, /not bridged.*deny publishing to callpost\.bus\.news/);
    });

    it("the receiver the call's subject", async () => {
      const { sender, errors } = await under(without('service', 'subscribe', 'callpost.call.>'));
      await expectReport(errors, /deny subscribing to callpost\.call\./);
      await failure(sender.submit(new Echo()), 'unavailable', /permitted to subscribe/);
    });

    it('the receiver its inbox', async () => {
      const { sender, errors } = await under(without('service', 'subscribe', '_SERVICE.>'));
      await expectReport(errors, /deny subscribing to _SERVICE\./);
      expect(await sender.submit(new Echo(1))).to.equal(1);
      await failure(
        collect(sender.stream(new Count(5000))),
        'disconnected',
        /_SERVICE\..*permissions/,
      );
    });

    it('the receiver its replies', async () => {
      const { sender, errors, saw } = await under(without('service', 'publish', '_APP.>'), {
        handshakeTimeout: 300,
      });
      const text = /_APP\..*permissions may deny/;
      expect((await failure(sender.submit(new Echo()), 'disconnected', text)).mayHaveRun).to.equal(
        true,
      );
      await expectReport(errors, /reply was lost.*deny publishing to _APP\./);
      await Promise.all([
        failure(sender.submit(new Hold('a')), 'disconnected'),
        saw('aborted a: disconnected'),
      ]);
    });

    it('the receiver its second frame, as allow_responses does', async () => {
      const service = { ...without('service', 'publish', '_APP.>').service, allow_responses: true };
      const { sender, errors } = await under({ ...LEAST, service });
      // Each ping permits one more reply, so none may leave before the receiver has given up.
      const clock = fakeClock();
      const ended = failure(collect(sender.stream(new Count(5000))), 'disconnected', /permissions/);
      await expectReport(errors, /reply was lost.*deny publishing to _APP\./);
      const pinging = setInterval(() => clock.tick(QUICK.pingInterval), QUICK.pingInterval);
      await ended.finally(() => clearInterval(pinging));
    });
  });
});
