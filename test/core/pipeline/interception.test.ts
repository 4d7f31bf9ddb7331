import { expect } from 'chai';
import { transformSync } from 'esbuild';
import * as callpost from '../../../index';
import {
  Configurator,
  Decorator,
  HandlerFor,
  MessagingError,
  Retry,
  Return,
  Throw,
} from '../../../index';
import { deferred, failure, rejection } from '../../support/expectations';
import { Ping, localPair, marking, pingPair } from '../../support/local';

describe('interception', () => {
  let marks;
  const Mark = (mark) => Decorator(() => marking(marks, mark));
  beforeEach(() => (marks = []));

  it('goes use, interceptAll, intercept, decorators from the top, on each side', async () => {
    @Mark('base')
    class Base {}
    @Mark('top')
    @Mark('bottom')
    class Job extends Base {}
    @Mark('handler top')
    @Mark('handler bottom')
    class JobHandler {
      handle() {}
    }
    const { sender, receiver } = localPair();
    const chain = (start, side) =>
      start
        .message(Job)
        .intercept(Mark(`${side} 1`))
        .intercept(marking(marks, `${side} 2`))
        .interceptAll(Mark(`${side} all`));
    sender.configure(chain(Configurator.sender(), 'sender'));
    receiver.configure(chain(Configurator.receiver(), 'receiver').handler(Job, JobHandler));
    sender.use(Mark('sender use'));
    receiver.use(Mark('receiver use'));
    await sender.submit(new Job());
    expect(marks).to.deep.equal([
      ...['sender use', 'sender all', 'sender 1', 'sender 2', 'base', 'top', 'bottom'],
      ...[
        'receiver use',
        'receiver all',
        'receiver 1',
        'receiver 2',
        'handler top',
        'handler bottom',
      ],
    ]);
  });

  it('keeps interceptAll to its own configurator, and adds up what several attach', async () => {
    class Other {}
    const { sender, receiver, ping } = pingPair(() => {}, Mark('first'));
    receiver.configure(
      Configurator.receiver()
        .interceptAll(Mark('others'))
        .message(Other)
        .handle(() => {}),
    );
    receiver.configure(
      Configurator.receiver().namespace('elsewhere').message(Ping).intercept(Mark('second')),
    );
    await ping();
    await sender.submit(new Other());
    expect(marks).to.deep.equal(['first', 'second', 'others']);
  });

  it('ends with the handle of use', async () => {
    const { sender, ping } = pingPair(() => 'real');
    const mock = sender.use(Return('mock'));
    expect(await ping()).to.equal('mock');
    mock.dispose();
    expect(await ping()).to.equal('real');
  });

  it('makes one interceptor for each place, on each sender or receiver', async () => {
    let made = 0;
    const counted = Decorator(() => marking(marks, ++made));
    @counted
    class First {}
    @counted
    class Second {}
    const senders = [localPair().sender, localPair().sender];
    const submit = (sender, message) => sender.submit(message).catch(() => {});
    for (const message of [new First(), new First(), new Second()])
      await submit(senders[0], message);
    senders[0].use(counted);
    for (const message of [new First(), new Second()]) await submit(senders[0], message);
    await submit(senders[1], new First());
    expect(marks).to.deep.equal([1, 1, 2, 3, 1, 3, 2, 4]);
  });

  it("does not multiply a message's Retry on the receiver", async () => {
    @Retry(2)
    class Job {}
    let runs = 0;
    const { sender } = localPair(
      Configurator.receiver()
        .message(Job)
        .handle(() => Promise.reject(++runs)),
    );
    expect(await rejection(sender.submit(new Job()))).to.equal(3);
  });

  it('never silently does nothing', async () => {
    const onlyHandle = { handle: (request, next) => next(request) };
    const { sender, receiver } = localPair();
    expect(() => sender.use(onlyHandle)).to.throw(/needs a submit\(\) method/);
    expect(() => sender.use(Retry)).to.throw(/like Retry\(2\)/);
    expect(() => receiver.use(Decorator(() => ({ submit() {} })))).to.throw(/needs a handle\(\)/);
    expect(() => sender.configure(Configurator.sender().interceptAll(Retry()))).to.throw(/use\(\)/);
    @Decorator(() => onlyHandle)
    class Misplaced {}
    await failure(sender.submit(new Misplaced()), 'invalid', /needs a submit/);
    expect(() => Retry()(Misplaced, 'name')).to.throw(/instance method/);
  });

  it('lets an interceptor change the data, derive a request and change the response', async () => {
    const { sender, receiver, ping } = pingPair(({ value }, { headers }) => [value, headers]);
    sender.use({
      submit(request, next) {
        request.data.value = null;
        request.headers.first = '1';
        return next(request);
      },
    });
    receiver.use({
      async handle(request, next) {
        const { data } = await next(
          request.with({ data: new Ping([request.data.value]), headers: { second: '2' } }),
        );
        return { data: { wrapped: data } };
      },
    });
    expect(await ping('secret')).to.deep.equal({ wrapped: [[null], { first: '1', second: '2' }] });
  });

  it('cancels by the signal of a derived request', async () => {
    const [controller, started] = [new AbortController(), deferred()];
    const { sender, ping } = pingPair(
      (_, { signal }) => new Promise(() => started.resolve(signal)),
    );
    sender.use({ submit: (request, next) => next(request.with({ signal: controller.signal })) });
    const pending = ping();
    const signal = await started.promise;
    controller.abort('why');
    expect((await failure(pending, 'cancelled')).cause).to.equal('why');
    expect(signal.aborted).to.equal(true);
  });

  it('turns the mistakes of an interceptor into rejections that name them', async () => {
    const mistakes = [
      [(request, next) => next({ ...request }), /request\.with/],
      [async () => {}, /must return next\(request\)/],
      [() => JSON.parse('{'), /JSON/],
    ];
    for (const [handle, text] of mistakes) {
      expect((await rejection(pingPair(() => {}, { handle }).ping())).message).to.match(text);
    }
  });

  it('keeps the code of an error that is thrown again and again', async () => {
    class Denied extends MessagingError {}
    const constant = Object.assign(new Denied('unauthorized', 'No'), { role: 'guest' });
    for (const { ping } of [
      pingPair(() => Promise.reject(constant)),
      pingPair(() => {}, Throw(constant)),
    ]) {
      await ping().catch(() => {});
      expect(await failure(ping(), 'unauthorized'))
        .to.be.instanceOf(Denied)
        .and.include({ role: 'guest' });
    }
  });

  it('rejects nonsensical options, and does not throw', async () => {
    const { ping } = pingPair(() => {});
    for (const options of [
      { timeout: -1 },
      { timeout: NaN },
      { headers: { n: 1 } },
      { signal: {} },
    ]) {
      await failure(ping(1, options), 'invalid', /must be/);
    }
  });

  it('works with decorators that are called as plain functions', async () => {
    class Service {
      ping() {
        return 'pong';
      }
    }
    HandlerFor(Ping)(Service.prototype, 'ping');
    Mark('method')(Service.prototype, 'ping');
    Mark('class')(Service);
    expect(
      await localPair(Configurator.receiver().handler(Service)).sender.submit(new Ping()),
    ).to.equal('pong');
    expect(marks).to.deep.equal(['class', 'method']);
  });

  describe('with standard decorators', () => {
    function compile(source) {
      const { code } = transformSync(`result = ${source}`, { target: 'es2022' });
      const replace = (method) => () => method();
      return new Function(
        'callpost',
        'Ping',
        'Mark',
        'replace',
        `let result; ${code}; return result`,
      )(callpost, Ping, Mark, replace);
    }

    it('covers classes and methods', async () => {
      const Service = compile(
        `@Mark('class') class { @callpost.HandlerFor(Ping) @Mark('a') @Mark('b') @replace ping() { return 'pong' } }`,
      );
      expect(
        await localPair(Configurator.receiver().handler(Service)).sender.submit(new Ping()),
      ).to.equal('pong');
      expect(marks).to.deep.equal(['class', 'a', 'b']);
    });

    it('refuses a guard that would be lost', () => {
      const Service = compile(`class { @replace @Mark('guard') handle() {} }`);
      expect(() => new Service()).to.throw(/above the decorator that replaces handle/);
      expect(() => compile(`class { @Mark('guard') handle = () => {} }`)).to.throw(
        /instance method/,
      );
    });
  });
});
