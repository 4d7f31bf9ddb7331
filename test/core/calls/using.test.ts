import { expect } from 'chai';
import { MessageBus } from '../../../core/bus';
import { Configurator, eventReceiver, eventSender } from '../../../index';
import { httpReceiver } from '../../../transports/http';
import { failure } from '../../support/expectations';
import { Ping } from '../../support/local';

describe('await using', () => {
  it('closes a sender and a bus, also when the block throws', async () => {
    const [sender, bus] = [eventSender('using'), new MessageBus()];
    const block = async () => {
      await using _sender = sender;
      await using _bus = bus;
      throw new Error('Left early');
    };
    expect(await block().catch((error) => error.message)).to.equal('Left early');
    expect([sender.state, bus.state]).to.deep.equal(['closed', 'closed']);
  });

  it("lets a receiver's running handlers finish", async () => {
    await using sender = eventSender('using');
    let pending;
    {
      await using receiver = eventReceiver('using');
      const slowly = () => new Promise((resolve) => setImmediate(resolve, 'finished'));
      receiver.configure(Configurator.receiver().message(Ping).handle(slowly));
      pending = sender.submit(new Ping());
    }
    expect(await pending).to.equal('finished');
    await failure(sender.submit(new Ping()), 'unavailable');
  });

  it('closes an HTTP receiver', async () => {
    const receiver = httpReceiver();
    {
      await using _receiver = receiver;
    }
    expect((await receiver.fetch(new Request('http://localhost'))).status).to.equal(503);
  });
});
