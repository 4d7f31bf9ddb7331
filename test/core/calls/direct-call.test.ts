import { expect } from 'chai';
import { EventDispatcher, MessageSender } from '../../../index';
import { closing } from '../../support/cleanup';
import { failure } from '../../support/expectations';
import { Ping, never, pingPair } from '../../support/local';

// A call with options takes the long way, on which the sender keeps a record.
describe('an in-process call', () => {
  for (const [way, options] of Object.entries({ direct: undefined, recorded: {} })) {
    it(`that is ${way} ends as closed, for caller and handler, when its sender closes`, async () => {
      let signal;
      const { sender, ping } = pingPair((_, request) => never((signal = request.signal)));
      const called = failure(ping(0, options), 'closed', /sender/);
      await sender.close();
      expect([(await called).mayHaveRun, signal.reason.code]).to.deep.equal([true, 'closed']);
      expect((await failure(ping(0, options), 'closed')).mayHaveRun).to.equal(false);
    });

    it(`that is ${way} counts as nested if a handler lets its failure escape`, async () => {
      const inner = pingPair(never);
      const outer = pingPair(() => inner.sender.submit(new (class Unknown {})(), options));
      const { cause } = await failure(outer.ping(), 'failed');
      expect(cause).to.include({ code: 'no_handler', mayHaveRun: false });
    });
  }

  it("passes a subclass's own dispatch", async () => {
    const [{ channel }, seen] = [pingPair(() => 'pong'), []];
    class Spy extends EventDispatcher {
      override dispatch(request, reply) {
        seen.push(request.type);
        super.dispatch(request, reply);
      }
    }
    const sender = closing(new MessageSender(new Spy(channel)));
    expect([await sender.submit(new Ping()), seen]).to.deep.equal(['pong', ['Ping']]);
  });
});
