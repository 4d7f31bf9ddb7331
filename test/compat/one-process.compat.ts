// An application and one of its libraries may each bring their own copy, and hand each other its objects.
import 'reflect-metadata';
import { MessageChannel } from 'node:worker_threads';
import { expect } from 'chai';
import Database from 'libsql';
import { container } from 'tsyringe';
import { z } from 'zod';
import { afterThis, closing } from '../support/cleanup';
import { collect, deferred, rejection, until } from '../support/expectations';
import { listen } from '../support/websocket';
import {
  Count,
  Echo,
  Hold,
  busOf,
  expectBridge,
  expectCalls,
  expectStreams,
  handlersOf,
} from './conversation';
import { pairs } from './releases';

const QUIET = { info() {}, error() {} };

for (const [host, guest] of pairs) {
  describe(`in one process, ${host.name} with the parts of ${guest.name}`, () => {
    async function overWebSocket(configuration) {
      const receiver = closing(host.load('/websocket/server').webSocketReceiver({ port: 0 }));
      receiver.configure(configuration);
      const { url } = await receiver.ready;
      return { receiver, sender: closing(host.load('/websocket').webSocketSender(url)) };
    }

    it('takes its configurators, and runs its interceptors on both sides', async () => {
      const { configuration, held } = handlersOf(guest);
      const { sender, receiver } = await overWebSocket(configuration);
      const { CircuitBreaker, Concurrency, Delay, Idempotent, Log, Retry, Timeout } = guest.load();
      for (const end of [sender, receiver]) {
        const all = [Log(QUIET), guest.load('/tracing').Tracing(), Retry(1), Timeout(90_000)];
        for (const one of [...all, CircuitBreaker({ failures: 99 }), Concurrency(50), Delay(0)])
          end.use(one);
      }
      receiver.configure(
        guest.load().Configurator.receiver().message(Echo).intercept(Idempotent()),
      );
      await expectCalls(guest, sender, held);
      await expectStreams(sender);
    });

    it('reads its decorators, mocks and container', async () => {
      const { HandlerFor, Message, Return, Validate } = guest.load();
      class Greet {
        constructor(readonly name) {}
      }
      class Greeter {
        handle = ({ name }, { type }) => `${type} ${name}`;
      }
      Message({ type: 'greet' })(Greet);
      Validate(z.object({ name: z.string() }))(Greet);
      HandlerFor(Greet)(Greeter);
      const { tsyringeContainer } = guest.load('/tsyringe');
      const { sender } = await overWebSocket(
        host
          .load()
          .Configurator.receiver()
          .container(tsyringeContainer(container, { scopePerRequest: true }))
          .handler(Greeter)
          .message(Count)
          .intercept(Return([1, 2])),
      );
      expect(await sender.submit(new Greet('Ada'))).to.equal('greet Ada');
      expect(await collect(sender.stream(new Count(0)))).to.deep.equal([1, 2]);
      const error = await rejection(sender.submit(new Greet(7)));
      for (const build of [host, guest])
        expect(error).to.be.instanceOf(build.load().MessagingError);
      expect(error).to.include({ code: 'invalid', mayHaveRun: false });
    });

    it("is stopped by its Timeout, and under its Concurrency waits for the handler's end", async () => {
      const { Concurrency, Timeout } = guest.load();
      const finish = deferred();
      const { sender } = await overWebSocket(
        host
          .load()
          .Configurator.receiver()
          .message(Hold)
          .intercept(Concurrency(1, { maxWaitingCalls: 0 }))
          .intercept(Timeout(5))
          .handle(() => finish.promise),
      );
      const [first, second] = [
        await rejection(sender.submit(new Hold())),
        await rejection(sender.submit(new Hold())),
      ];
      finish.resolve();
      expect(first).to.include({ code: 'timeout', mayHaveRun: true });
      expect(second).to.include({ code: 'overloaded', mayHaveRun: false });
    });

    it('drives its dispatcher and observer', async () => {
      const { MessageReceiver, MessageSender } = host.load();
      const observer = new (guest.load('/websocket/server').WebSocketObserver)({ port: 0 });
      const receiver = closing(new MessageReceiver(observer));
      const { configuration, held } = handlersOf(host);
      receiver.configure(configuration);
      const { WebSocketDispatcher } = guest.load('/websocket');
      const sender = closing(
        new MessageSender(new WebSocketDispatcher((await receiver.ready).url)),
      );
      await expectCalls(host, sender, held);
      await expectStreams(sender);
    });

    it('shares one HTTP server and one port with it', async () => {
      const { server, port } = await listen();
      const { port1, port2 } = new MessageChannel();
      afterThis(() => port1.close());
      const senders = [];
      for (const [build, near, far] of [
        [host, port1, port2],
        [guest, port2, port1],
      ]) {
        const path = `/${build.name}`;
        for (const receiver of [
          build.load('/websocket/server').webSocketReceiver({ server, path }),
          build.load('/port').portReceiver(far),
        ])
          closing(receiver).configure(handlersOf(build).configuration);
        senders.push(
          closing(build.load('/websocket').webSocketSender(`ws://127.0.0.1:${port}${path}`)),
          closing(build.load('/port').portSender(near)),
        );
      }
      for (const sender of senders) expect(await sender.submit(new Echo(1n))).to.equal(1n);
    });

    it('links two buses with its bridges', async () => {
      const ends = [busOf(host, 'server'), busOf(host, 'client')];
      const { connectBus, serveBus } = guest.load('/bus');
      const { receiver, sender } = await overWebSocket(host.load().Configurator.receiver());
      serveBus(ends[0].bus, receiver, ends[0].all);
      const bridge = connectBus(ends[1].bus, sender, ends[1].all);
      await expectBridge(ends, () => bridge.synced());
      const leaving = ends[1].bus.subscribe('late', () => {});
      await bridge.synced();
      ends[0].bus.publish('late', 0, { required: true });
      leaving.dispose();
      await bridge.synced();
      expect(() => ends[0].bus.publish('late', 0, { required: true })).to.throw(/Nobody/);
    });

    it('runs a bus on its topics, decorators, store and transactions', async () => {
      const { Subscribe, pattern, topic } = guest.load('/bus');
      const { sqliteStore, sqliteTransactions } = guest.load('/sqlite');
      const { inTransaction } = guest.load('/transactions');
      const db = new Database(':memory:');
      afterThis(() => db.close());
      const bus = closing(new (host.load('/bus').MessageBus)({ store: sqliteStore(db) }));
      const heard = [];
      class Mail {
        send(data) {
          heard.push(data);
        }
      }
      Subscribe(pattern('orders.*'), { durable: 'mail' })(Mail.prototype, 'send');
      bus.use(guest.load().Retry(1));
      await bus.subscribeInstance(new Mail()).ready;
      const place = (id) =>
        inTransaction(sqliteTransactions(db), async () => {
          await bus.enqueue(topic('orders.placed'), id);
          if (id === 'rolled back') throw new Error('No stock');
        });
      await rejection(place('rolled back'));
      await place('committed');
      await until(() => heard.length > 0);
      expect(heard).to.deep.equal(['committed']);
    });
  });
}
