import { expect } from 'chai';
import { collect, failure, range } from '../../support/expectations';
import { Act, Count, Echo, Flaky, Hold, Linger } from '../service';

const needs = ['limits'];
const nested = (depth) => range(depth).reduce((inner) => [inner], 1);

async function refusesLongValues({ sender }) {
  const good = sender.submit(new Echo('good'));
  const tooLong = /maxMessageBytes \(20000\)/;
  for (const value of ['x'.repeat(20_001), '€'.repeat(7000), new Uint8Array(20_001)]) {
    expect(
      (await failure(sender.submit(new Echo(value)), 'too_large', tooLong)).mayHaveRun,
    ).to.equal(false);
  }
  const reply = await failure(sender.submit(new Act('returnText', 20_001)), 'too_large', tooLong);
  expect(reply.mayHaveRun).to.equal(true);
  await failure(collect(sender.stream(new Count(2, { size: 20_001 }))), 'too_large', tooLong);
  expect(await good).to.equal('good');
  // Each fits, so they must not be packed into a frame that does not.
  const fitting = range(20).map(() => '€'.repeat(5000));
  expect(await Promise.all(fitting.map((text) => sender.submit(new Echo(text))))).to.deep.equal(
    fitting,
  );
}

async function refusesDeepValues({ sender }) {
  await failure(sender.submit(new Echo(nested(10))), 'too_large', /maxDepth \(10\)/);
  expect(await sender.submit(new Echo(nested(9)))).to.deep.equal(nested(9));
}

async function waitsItsTurn({ sender, far }, nameOf = String) {
  const pending = range(3).map((n) => sender.submit(new Hold(nameOf(n))));
  await far.saw('started', 2);
  await far.events();
  expect(await far.count('started')).to.equal(2);
  await far.release(nameOf(0));
  await far.saw('started', 3);
  await far.release(nameOf(1));
  await far.release(nameOf(2));
  expect(await Promise.all(pending)).to.have.length(3);
}

export const limits = {
  "keeps to the receiver's maxMessageBytes, both ways": {
    needs,
    receiverOptions: { maxMessageBytes: 20_000 },
    run: refusesLongValues,
  },
  "keeps to the sender's maxMessageBytes, both ways": {
    needs,
    senderOptions: { maxMessageBytes: 20_000 },
    run: refusesLongValues,
  },
  "keeps to the receiver's maxDepth": {
    needs,
    receiverOptions: { maxDepth: 10 },
    run: refusesDeepValues,
  },
  "keeps to the sender's maxDepth": {
    needs,
    senderOptions: { maxDepth: 10 },
    run: refusesDeepValues,
  },

  "waits its turn under the receiver's maxRunningCalls": {
    needs: ['limits', 'twoWay'],
    receiverOptions: { maxRunningCalls: 2 },
    run: waitsItsTurn,
  },

  "waits its turn under the receiver's maxBytesInFlight": {
    needs: ['limits', 'twoWay'],
    receiverOptions: { maxBytesInFlight: 25_000 },
    run: (context) => waitsItsTurn(context, (n) => String(n).repeat(10_000)),
  },

  'waits its turn under its own maxRunningCalls': {
    needs,
    senderOptions: { maxRunningCalls: 2 },
    run: waitsItsTurn,
  },

  'refuses what goes past maxWaitingCalls, and never sends a waiting call that has settled': {
    needs,
    senderOptions: { maxRunningCalls: 1, maxWaitingCalls: 1 },
    async run({ sender, far }) {
      const running = sender.submit(new Hold('a'));
      await far.saw('started a');
      const controller = new AbortController();
      const waiting = sender.submit(new Flaky(0), { signal: controller.signal });
      await failure(sender.submit(new Flaky(0)), 'overloaded', /maxWaitingCalls \(1\)/);
      controller.abort();
      expect((await failure(waiting, 'cancelled')).mayHaveRun).to.equal(false);
      await far.release('a');
      await running;
      await sender.submit(new Echo());
      expect(await far.count('ran')).to.equal(0);
    },
  },

  'holds the calls of all its peers to maxTotalBytes, cancelled ones too, but lets a small one in':
    {
      needs,
      receiverOptions: { maxTotalBytes: 2 ** 20 },
      async run({ sender, connect, far }) {
        const ballast = 'x'.repeat(400_000);
        const controller = new AbortController();
        const { signal } = controller;
        const lingering = [sender, connect()].map((each, n) =>
          failure(each.submit(new Linger(n, ballast), { signal }), 'cancelled'),
        );
        await far.saw('started', 2);
        controller.abort();
        await Promise.all([...lingering, sender.submit(new Echo())]);
        const third = connect();
        const error = await failure(third.submit(new Echo(ballast)), 'overloaded', /maxTotalBytes/);
        expect(error.mayHaveRun).to.equal(false);
        expect(await third.submit(new Echo('small'))).to.equal('small');
        await far.release(0);
        await far.release(1);
        expect(await third.submit(new Echo(ballast))).to.equal(ballast);
      },
    },

  'counts a call by the memory that its values take, and not by its length': {
    needs,
    receiverOptions: { maxTotalBytes: 2 ** 20 },
    async run({ sender }) {
      const objects = range(30_000).map(() => ({}));
      await failure(sender.submit(new Echo(objects)), 'too_large', /memory.*maxTotalBytes/);
      expect(await sender.submit(new Echo(JSON.stringify(objects)))).to.have.length(90_001);
    },
  },

  'gives a reader every reply and item, however far they go past its limits': {
    needs,
    receiverOptions: { maxTotalBytes: 2 ** 20, maxBytesInFlight: 100_000 },
    async run({ sender }) {
      const [replies, streams] = await Promise.all([
        Promise.all(range(16).map(() => sender.submit(new Act('returnText', 500_000)))),
        Promise.all(range(2).map(() => collect(sender.stream(new Count(5, { size: 300_000 }))))),
      ]);
      expect(replies.map(({ length }) => length)).to.deep.equal(Array(16).fill(500_000));
      expect(streams.flat().map(({ length }) => length)).to.deep.equal(Array(10).fill(300_000));
    },
  },

  'refuses a client past maxConnections': {
    needs,
    receiverOptions: { maxConnections: 1 },
    async run({ sender, connect, far }) {
      const running = sender.submit(new Hold('a'));
      await far.saw('started a');
      const error = await failure(
        connect().submit(new Echo()),
        'overloaded',
        /maxConnections \(1\)/,
      );
      expect(error.mayHaveRun).to.equal(false);
      await far.release('a');
      await running;
    },
  },
};
