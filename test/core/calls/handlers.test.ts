import { EventEmitter, on } from 'node:events';
import { expect } from 'chai';
import {
  Configurator,
  Decorator,
  EventDispatcher,
  EventObserver,
  HandlerFor,
  MessageReceiver,
  MessageSender,
  Return,
  Throw,
} from '../../../index';
import { closing } from '../../support/cleanup';
import { failure, rejection } from '../../support/expectations';
import { Ping, localPair, marking } from '../../support/local';

class Other {}

@HandlerFor(Ping)
class Counter {
  calls = 0;
  handle() {
    return ++this.calls;
  }
}

const receiving = () => Configurator.receiver();
const forPing = () => receiving().message(Ping);

async function twoCalls(configuration) {
  const { sender } = localPair(configuration);
  return [await sender.submit(new Ping()), await sender.submit(new Ping())];
}

describe('handlers', () => {
  const ONE_INSTANCE = {
    'handleWith(instance)': () => forPing().handleWith(new Counter()),
    'handler(instance)': () => receiving().handler(new Counter()),
    'handler(handler class, instance)': () => receiving().handler(Counter, new Counter()),
    'handler(message class, instance)': () => receiving().handler(Ping, new Counter()),
  };
  for (const [form, configuration] of Object.entries(ONE_INSTANCE)) {
    it(`${form} keeps one handler`, async () =>
      expect(await twoCalls(configuration())).to.deep.equal([1, 2]));
  }

  const PER_REQUEST = {
    'handleWith(factory)': () => forPing().handleWith(() => new Counter()),
    'handleWith(async factory)': () => forPing().handleWith(async () => new Counter()),
    'handleWith(class, factory)': () => forPing().handleWith(Counter, () => new Counter()),
    'handleWith(class)': () => forPing().handleWith(Counter),
    'handler(handler class)': () => receiving().handler(Counter),
    'handler(handler class, factory)': () => receiving().handler(Counter, () => new Counter()),
    'handler(message class, factory)': () => receiving().handler(Ping, () => new Counter()),
    'handler(message class, class)': () => receiving().handler(Ping, Counter),
    'handler(message class, class, factory)': () =>
      receiving().handler(Ping, Counter, () => new Counter()),
  };
  for (const [form, configuration] of Object.entries(PER_REQUEST)) {
    it(`${form} makes one for each request`, async () =>
      expect(await twoCalls(configuration())).to.deep.equal([1, 1]));
  }

  it('run behind a sender and a receiver that are put together by hand', async () => {
    closing(new MessageReceiver(new EventObserver('by hand'))).configure(
      receiving().handler(Counter),
    );
    expect(await new MessageSender(new EventDispatcher('by hand')).submit(new Ping())).to.equal(1);
  });

  it("run behind the user's own dispatcher and observer", async () => {
    let intake;
    const receiver = new MessageReceiver({ observe: (given) => (intake = given) });
    const sender = new MessageSender({
      dispatch: ({ type, data }, reply) => intake.receive({ type, data }, reply),
    });
    receiver.configure(receiving().handler(Counter));
    expect(await sender.submit(new Ping())).to.equal(1);
    await failure(sender.submit(new Other()), 'no_handler');
  });

  it('may be methods of one service, under the decorators of its class', async () => {
    const marks = [];
    const Mark = (mark) => Decorator(() => marking(marks, mark));
    @Mark('class')
    class Service {
      name = 'service';
      @HandlerFor(Ping)
      @Mark('method')
      ping() {
        return `${this.name} ping`;
      }
      @HandlerFor(Other)
      other() {
        return 'other';
      }
    }
    const { sender } = localPair(receiving().handler(Service));
    expect([await sender.submit(new Ping()), await sender.submit(new Other())]).to.deep.equal([
      'service ping',
      'other',
    ]);
    expect(marks).to.deep.equal(['class', 'method', 'class']);
  });

  it("are under the decorators of the instance's class, whatever class was named", async () => {
    @Throw('guarded')
    class Guarded extends Counter {}
    for (const given of [
      [() => new Guarded()],
      [Counter, () => new Guarded()],
      [Counter, new Guarded()],
    ]) {
      expect(await rejection(twoCalls(forPing().handleWith(...given)))).to.equal('guarded');
    }
  });

  it('need no handle under a mock', async () => {
    @Return('mock')
    class Unwritten {}
    for (const handler of [Unwritten, new Unwritten(), () => new Unwritten()]) {
      expect(await twoCalls(forPing().handleWith(handler))).to.deep.equal(['mock', 'mock']);
    }
    expect(await twoCalls(forPing().handleWith({}).intercept(Return(1)))).to.deep.equal([1, 1]);
    expect(await twoCalls(forPing().intercept(Return(2)))).to.deep.equal([2, 2]);
  });

  it('are refused at once if they cannot work', () => {
    class Empty {}
    class Needy {
      constructor(readonly database) {}
      handle() {}
    }
    expect(() => localPair(forPing().handleWith(Empty))).to.throw(
      /Empty needs a handle\(\) method/,
    );
    expect(() => localPair(forPing().handleWith(new Empty()))).to.throw(/Empty needs a handle/);
    expect(() => localPair(forPing().handleWith(Needy))).to.throw(/constructor arguments/);
    expect(() => forPing().handleWith(undefined)).to.throw(/A handler must be/);
    expect(() => forPing().handle({})).to.throw(/must be a function/);
    expect(() => receiving().handler(Needy, new Needy())).to.throw(/@HandlerFor/);
    expect(() => receiving().classes({ Tags: class extends Set {} })).to.throw(/state in fields/);
    expect(() => HandlerFor(undefined)).to.throw(/circular import/);
    expect(() => localPair(Configurator.sender())).to.throw(/Configurator\.receiver/);
  });

  it('may inherit `handle` as a field, however the compiler wrote it', async () => {
    class Field {
      handle = () => 'pong';
    }
    class Compiled {
      constructor() {
        Object.defineProperty(this, 'handle', { value: () => 'pong' });
      }
    }
    for (const Base of [Field, Compiled]) {
      const { sender } = localPair(forPing().handleWith(class extends class extends Base {} {}));
      expect(await sender.submit(new Ping())).to.equal('pong');
    }
  });

  it('may stream from an iterator, which is ended while it waits', async () => {
    const emitter = new EventEmitter();
    const stream = localPair(forPing().handle(() => on(emitter, 'item'))).sender.stream(new Ping());
    void stream.next();
    expect(emitter.listenerCount('item')).to.equal(1);
    await stream.return();
    expect(emitter.listenerCount('item')).to.equal(0);
  });

  it('say so if a factory gives no handler', async () => {
    expect((await rejection(twoCalls(forPing().handleWith(() => 5)))).message).to.include(
      'use .handle()',
    );
  });

  it('are one for each name, and a configuration that breaks that changes nothing', async () => {
    const { sender, receiver } = localPair(receiving().handler(Counter));
    const second = receiving()
      .classes({ Other })
      .message(Other)
      .handle(() => 'other')
      .handler(Counter);
    expect(() => receiver.configure(second)).to.throw(/"Ping" has two handlers/);
    expect(() => forPing().handleWith(Counter).handleWith(Counter)).to.throw(/two handlers/);
    await failure(sender.submit(new Other()), 'no_handler');
    receiver.configure(receiving().classes({ Other: Counter }));
    expect(await sender.submit(new Ping())).to.equal(1);
  });

  it('come from several configurators, and go with their handles', async () => {
    const { sender, receiver } = localPair(
      receiving()
        .message(Other)
        .handle(() => 'other'),
    );
    {
      using _first = receiver.configure(forPing().handle(() => 'first'));
      expect(await sender.submit(new Ping())).to.equal('first');
    }
    await failure(sender.submit(new Ping()), 'no_handler');
    receiver.configure(forPing().handle(() => 'second'));
    const mock = receiver.configure(forPing().intercept(Return('mock')));
    expect(await sender.submit(new Ping())).to.equal('mock');
    mock.dispose();
    mock.dispose();
    expect([await sender.submit(new Ping()), await sender.submit(new Other())]).to.deep.equal([
      'second',
      'other',
    ]);
  });
});
