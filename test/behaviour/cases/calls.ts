import { expect } from 'chai';
import { Configurator, Retry, Return } from '../../../index';
import { failure, range, rejection } from '../../support/expectations';
import {
  Describe,
  Echo,
  Flaky,
  FlakyButRetried,
  Hold,
  HoldAlone,
  Order,
  Rationed,
  Unhandled,
} from '../service';

export const calls = {
  async 'gives the result of the handler'({ sender }) {
    expect(await sender.submit(new Echo('hello'))).to.equal('hello');
    expect(await sender.submit(new Echo())).to.equal(undefined);
  },

  async 'gives each of many calls its own result'({ connect }) {
    const senders = [connect(), connect()];
    const results = await Promise.all(range(600).map((n) => senders[n % 2].submit(new Echo(n))));
    expect(results).to.deep.equal(range(600));
  },

  async 'answers a fast call while a slow one runs'({ sender, far }) {
    const slow = sender.submit(new Hold('slow'));
    expect(await sender.submit(new Echo('fast'))).to.equal('fast');
    await far.saw('started slow');
    await far.release('slow');
    expect(await slow).to.equal('released slow');
  },

  async 'hands over an instance of the message, without running its constructor'({ sender }) {
    const [first, second] = [new Describe(), new Describe()];
    const seen = await sender.submit(first);
    expect(seen).to.include({ isInstance: true, type: 'shop.describe', timeLeft: undefined });
    expect((await sender.submit(second)).built).to.equal(seen.built);
  },

  async 'carries headers and the id'({ sender }) {
    let id;
    sender.use({
      submit(request, next) {
        id = request.id;
        return next(request.with({ headers: { added: 'é\r\n"' } }));
      },
    });
    const seen = await sender.submit(new Describe(), { headers: { Given: 'yes' } });
    expect(seen.headers).to.deep.equal({ Given: 'yes', added: 'é\r\n"' });
    expect(seen.id).to.equal(id);
  },

  async 'fails a name without a handler'({ sender, can }) {
    const code = can.knowsNames ? 'no_handler' : 'unavailable';
    const error = await failure(sender.submit(new Unhandled()), code, /Unhandled/);
    expect(error.mayHaveRun).to.equal(false);
  },

  async 'serves a handler that is configured later, under any name'({ sender, far }) {
    class Late {}
    for (const type of ['__proto__', 'a b\r\n*.>"é', '..']) {
      await far.addHandler(type);
      const naming = sender.configure(Configurator.sender().message(Late, { type }));
      expect(await sender.submit(new Late())).to.equal(type);
      naming.dispose();
    }
  },

  async 'sends a failing call once'({ sender, far }) {
    expect((await rejection(sender.submit(new Flaky(1)))).message).to.equal('Failure 1');
    expect(await far.count('ran')).to.equal(1);
  },

  async 'retries on the sender, with one id'({ sender, far }) {
    sender.use(Retry(2));
    expect(await sender.submit(new Flaky(2))).to.equal(3);
    const runs = (await far.events()).filter((event) => event.startsWith('ran'));
    expect(runs).to.deep.equal([runs[0], runs[0], runs[0]]);
  },

  async 'retries on the receiver'({ sender }) {
    expect(await sender.submit(new FlakyButRetried(3))).to.equal(4);
  },

  async 'sends nothing under a mock'({ sender, far }) {
    sender.use(Return('mocked'));
    expect(await sender.submit(new Flaky(0))).to.equal('mocked');
    expect(await far.count('ran')).to.equal(0);
  },

  async 'validates on both sides, with the paths of the issues'({ sender }) {
    class Unchecked {
      lines = [{ quantity: 1 }, { quantity: -1 }];
    }
    sender.configure(Configurator.sender().message(Unchecked, { type: 'Order' }));
    for (const message of [new Order(new Unchecked().lines), new Unchecked()]) {
      const error = await failure(sender.submit(message), 'invalid', /lines\.1\.quantity/);
      expect(error.issues.map((issue) => issue.path)).to.deep.equal([['lines', 1, 'quantity']]);
      expect(error.mayHaveRun).to.equal(false);
    }
    expect(await sender.submit(new Order([{ quantity: 2 }]))).to.equal(1);
  },

  async 'refuses what goes past RateLimit, and says when to try again'({ sender }) {
    expect(await sender.submit(new Rationed())).to.equal('passed');
    const error = await failure(sender.submit(new Rationed()), 'overloaded');
    expect(error.mayHaveRun).to.equal(false);
    expect(error.retryAfter).to.be.within(3_500_000, 3_600_000);
  },

  async 'refuses what goes past Concurrency, as not run'({ sender, far }) {
    const first = sender.submit(new HoldAlone('first'));
    await far.saw('started first');
    const error = await failure(sender.submit(new HoldAlone('second')), 'overloaded');
    expect(error.mayHaveRun).to.equal(false);
    await far.release('first');
    await first;
  },
};
