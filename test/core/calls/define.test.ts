import { expect } from 'chai';
import * as v from 'valibot';
import { z } from 'zod';
import { MessageBus, Subscribe } from '../../../core/bus';
import {
  Call,
  Configurator,
  HandlerFor,
  Message,
  MessagingError,
  Retry,
  Return,
  Throw,
  Timeout,
  defineCall,
  defineEvent,
  defineStream,
  trySubmit,
} from '../../../index';
import { closing } from '../../support/cleanup';
import { collect, failure, rejection } from '../../support/expectations';
import { serveHttp } from '../../support/http';
import { localPair, marking, never } from '../../support/local';
import { describeEachTransport } from '../../support/transports';

class NotFound extends Error {
  constructor(readonly key) {
    super(`No ${key}`);
  }
}
class Gone extends NotFound {}

const SCHEMAS = {
  zod: {
    input: z.object({ id: z.string().transform(Number), tag: z.string().default('none') }),
    output: z.object({ name: z.string() }),
    slow: z.object({ name: z.string().refine(async (name) => name !== 'bad') }),
  },
  valibot: {
    input: v.object({
      id: v.pipe(v.string(), v.transform(Number)),
      tag: v.optional(v.string(), 'none'),
    }),
    output: v.object({ name: v.string() }),
    slow: v.objectAsync({
      name: v.pipeAsync(
        v.string(),
        v.checkAsync(async (name) => name !== 'bad'),
      ),
    }),
  },
};

const handling = (messageClass, handler) =>
  Configurator.receiver().message(messageClass).handle(handler);
const isolated = (configuration) => localPair(configuration, { isolate: true });

for (const [library, { input, output, slow }] of Object.entries(SCHEMAS)) {
  describe(`a definition with schemas of ${library}`, () => {
    const GetUser = defineCall('users.get', { input, output });

    it("gives its handler the input's output, and its caller only the output's fields", async () => {
      const seen = [];
      const { sender } = isolated(
        handling(GetUser, (message) => (seen.push(message), { name: 'Ada', hash: 'secret' })),
      );
      expect(await sender.submit(new GetUser({ id: '7', extra: 1 }))).to.deep.equal({
        name: 'Ada',
      });
      expect(seen[0]).to.be.instanceOf(GetUser);
      expect({ ...seen[0] }).to.deep.equal({ id: 7, tag: 'none' });
    });

    it('refuses a wrong input on the sender, and on the receiver', async () => {
      const { sender } = isolated(handling(GetUser, never));
      for (const Sent of [GetUser, defineCall('users.get')]) {
        const error = await failure(sender.submit(new Sent({ id: 7 })), 'invalid');
        expect([error.mayHaveRun, error.issues[0].path]).to.deep.equal([false, ['id']]);
      }
    });

    it('fails a wrong result, as a call that has run', async () => {
      const { sender } = isolated(handling(GetUser, () => ({ name: 7 })));
      const error = await failure(
        sender.submit(new GetUser({ id: '7' })),
        'invalid',
        /The result of "users.get"/,
      );
      expect([error.mayHaveRun, error.issues[0].path]).to.deep.equal([true, ['name']]);
    });

    it('checks each item, also with an async schema, and ends the generator at a wrong one', async () => {
      for (const item of [output, slow]) {
        const List = defineStream('users.list', { item });
        let hasEnded = false;
        const { sender } = isolated(
          handling(List, async function* () {
            try {
              yield* [
                { name: 'Ada', hash: 1 },
                { name: item === slow ? 'bad' : 7 },
                { name: 'Bo' },
              ];
            } finally {
              hasEnded = true;
            }
          }),
        );
        const stream = sender.stream(new List());
        expect((await stream.next()).value).to.deep.equal({ name: 'Ada' });
        await failure(stream.next(), 'invalid', /An item of "users.list"/);
        expect(hasEnded).to.equal(true);
      }
    });

    it('is an event on a bus: delivered at once, checked, and stored under its name', async () => {
      const Placed = defineEvent('orders.placed', { input });
      const [errors, heard] = [[], []];
      const bus = closing(new MessageBus({ onError: (error) => errors.push(error.code) }));
      class Listener {
        @Subscribe(Placed)
        placed(event) {
          heard.push([event instanceof Placed, event.id]);
        }
      }
      bus.subscribeInstance(new Listener());
      bus.publish(new Placed({ id: '1' }));
      expect(heard).to.deep.equal([[true, 1]]);
      bus.publish(new Placed({ id: 2 }));
      const stored = new Promise((resolve) =>
        bus.subscribe(Placed, resolve, { durable: 'billing' }),
      );
      await bus.enqueue(new Placed({ id: '3' }));
      expect(await stored)
        .to.be.instanceOf(Placed)
        .and.include({ id: 3, tag: 'none' });
      expect(errors).to.deep.equal(['invalid']);
    });
  });
}

describe('a definition', () => {
  const output = z.object({ name: z.string().transform((name) => `${name}!`) });
  const GetUser = defineCall('users.get', { output });

  it('takes decorators, a namespace and mocks, and passes its name to a direct subclass', async () => {
    class Named extends defineCall('named') {}
    @HandlerFor(Named)
    class Handler {
      handle = (_, { type }) => type;
    }
    const { sender, receiver } = isolated(Configurator.receiver().namespace('v2').handler(Handler));
    sender.configure(Configurator.sender().namespace('v2').message(Named));
    expect(await sender.submit(new Named())).to.equal('v2.named');
    receiver.configure(
      Configurator.receiver()
        .message(GetUser)
        .intercept(Return({ name: 'Ada', hash: 1 })),
    );
    expect(await sender.submit(new GetUser())).to.deep.equal({ name: 'Ada!' });
  });

  it('runs its interceptors on the sender, in their order', async () => {
    const marks = [];
    const Slow = defineCall('slow', {
      intercept: [marking(marks, 'outer'), Retry(1), marking(marks, 'inner'), Timeout(1)],
    });
    await failure(localPair(handling(Slow, never)).sender.submit(new Slow()), 'timeout');
    expect(marks).to.deep.equal(['outer', 'inner', 'inner']);
  });

  it('transforms an item once, under Retry on the receiver', async () => {
    const List = defineStream('list', { item: output });
    let runs = 0;
    const { sender, receiver } = localPair(
      handling(List, () => (runs++ ? [{ name: 'Ada' }] : Promise.reject(new Error()))),
    );
    receiver.use(Retry(1));
    expect(await collect(sender.stream(new List()))).to.deep.equal([{ name: 'Ada!' }]);
  });

  it('takes a schema that wants a plain object, and no field changes its prototype', async () => {
    const Count = defineCall('count', { input: z.record(z.string(), z.number()) });
    const { sender } = isolated(handling(Count, (counts) => counts.a));
    expect(await sender.submit(new Count({ a: 1 }))).to.equal(1);
    expect(new Count(JSON.parse('{"__proto__":null}'))).to.be.instanceOf(Count);
  });

  it("hides a wrong result under maskErrors, and calls it the server's fault", async () => {
    const Leak = defineCall('leak', { output: v.number() });
    for (const maskErrors of [true, false]) {
      const { receiver, post, errors } = await serveHttp({ maskErrors });
      receiver.configure(handling(Leak, () => 'secret'));
      const { error } = await post('{"jsonrpc":"2.0","id":1,"method":"leak"}');
      expect([error.code, JSON.stringify(error).includes('secret'), errors.length]).to.eql([
        -32603,
        !maskErrors,
        +maskErrors,
      ]);
    }
  });

  it('refuses nonsense where it is written', () => {
    for (const [write, text] of [
      [() => defineCall(''), /name must be a string/],
      [() => defineCall('rpc.x'), /reserved/],
      [() => defineCall('a', { input: {} }), /input must be a Standard Schema/],
      [() => defineCall('a', { output: NotFound }), /output must be a Standard Schema/],
      [() => defineStream('a', { item: null }), /item must be a Standard Schema/],
      [() => defineCall('a', { errors: [NotFound] }), /errors must be an object/],
      [() => defineCall('a', { errors: { NotFound: undefined } }), /"NotFound" must be a class/],
      [() => defineCall('a', { intercept: Retry(1) }), /intercept must be a list/],
      [() => defineCall('a', { intercept: [Retry] }), /An interceptor on a sender/],
      [() => new GetUser(7), /fields of users.get must be an object/],
    ])
      expect(write).to.throw(TypeError, text);
  });
});

describeEachTransport('declared errors', (open, name) => {
  it('keep their class, pass maskErrors, and are what trySubmit returns', async () => {
    const OwnNotFound = class NotFound extends Error {};
    const GetUser = defineCall('users.get', { errors: { NotFound } });
    const Undeclared = defineCall('undeclared');
    @Message({ type: 'orders.get', errors: { NotFound: OwnNotFound } })
    class GetOrder extends Call {}
    const fail = ({ with: kind }) => {
      if (kind)
        throw { NotFound: new NotFound(7), Gone: new Gone(8), other: new Error('secret') }[kind];
      return 'Ada';
    };
    const { connect } = await open(
      handling(GetUser, fail)
        .message(Undeclared)
        .handle(fail)
        .message(GetOrder)
        .intercept(Throw(new OwnNotFound())),
      { maskErrors: true, onError() {} },
    );
    const sender = connect();
    const errorOf = async (message, options?) => (await trySubmit(sender, message, options)).error;
    expect(await trySubmit(sender, new GetUser())).to.deep.equal({ ok: true, value: 'Ada' });
    expect(await errorOf(new GetUser({ with: 'NotFound' })))
      .to.be.instanceOf(NotFound)
      .and.include({ key: 7 });
    expect(await errorOf(new GetUser({ with: 'Gone' })))
      .to.be.instanceOf(NotFound)
      .and.include({ key: 8 });
    expect(await errorOf(new GetOrder())).to.be.instanceOf(OwnNotFound);
    expect(await errorOf(new GetUser(), { signal: AbortSignal.abort() })).to.be.instanceOf(
      MessagingError,
    );
    for (const message of [new GetUser({ with: 'other' }), new Undeclared({ with: 'NotFound' })]) {
      const error = await rejection(trySubmit(sender, message));
      expect(error.message === 'internal error').to.equal(!name.startsWith('in process'));
    }
  });
});

describe('an in-process sender', () => {
  it('presents its identity option', async () => {
    const Who = defineCall('who');
    const { sender } = localPair(
      handling(Who, (_, { peer }) => peer.identity),
      { identity: 'Ada' },
    );
    expect(await sender.submit(new Who())).to.equal('Ada');
  });
});
