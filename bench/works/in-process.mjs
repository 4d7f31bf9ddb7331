import { Carry, load } from '../support/load.mjs';
import { PAYLOADS } from '../support/payloads.mjs';

const { make: payload, echo, check } = PAYLOADS.nested;

const callpost = (interceptorsOf = () => []) => ({
  async connect({ handlers = 1, ...settings }) {
    const entry = await load('index', settings);
    const { Configurator, eventReceiver, eventSender } = entry;
    const receiver = eventReceiver('bench');
    receiver.configure(Configurator.receiver().message(Carry).handle(echo));
    for (let n = 1; n < handlers; n++) {
      receiver.configure(
        Configurator.receiver()
          .message(class {}, { type: `other ${n}` })
          .handle(echo),
      );
    }
    const sender = eventSender('bench');
    for (const interceptor of interceptorsOf(entry)) sender.use(interceptor);
    return { check, call: (n) => sender.submit(new Carry(payload(n))) };
  },
});

class EchoHandler {
  execute(command) {
    return echo(command);
  }
  handle(request) {
    return echo(request);
  }
}

export default {
  callpost: callpost(),
  '@nestjs/cqrs': {
    async connect() {
      await import('reflect-metadata');
      const [{ Module }, { NestFactory }, { CommandBus, CommandHandler, CqrsModule }] =
        await Promise.all([
          import('@nestjs/common'),
          import('@nestjs/core'),
          import('@nestjs/cqrs'),
        ]);
      class App {}
      CommandHandler(Carry)(EchoHandler);
      Module({ imports: [CqrsModule.forRoot()], providers: [EchoHandler] })(App);
      const bus = (await NestFactory.createApplicationContext(App, { logger: false })).get(
        CommandBus,
      );
      return { check, call: (n) => bus.execute(new Carry(payload(n))) };
    },
  },
  moleculer: {
    async connect() {
      const broker = new (await import('moleculer')).default.ServiceBroker({ logger: false });
      broker.createService({ name: 'bench', actions: { echo: (context) => echo(context.params) } });
      await broker.start();
      return { check, call: (n) => broker.call('bench.echo', payload(n)) };
    },
  },
  'mediatr-ts': {
    async connect() {
      const { Mediator, requestHandler } = await import('mediatr-ts');
      requestHandler(Carry)(EchoHandler);
      const mediator = new Mediator();
      return { check, call: (n) => mediator.send(new Carry(payload(n))) };
    },
  },
  'callpost, guarded': callpost(({ Retry, Timeout }) => [Retry(3), Timeout(5000)]),
  cockatiel: {
    async connect() {
      const { TimeoutStrategy, handleAll, retry, timeout, wrap } = await import('cockatiel');
      const policy = wrap(
        retry(handleAll, { maxAttempts: 3 }),
        timeout(5000, TimeoutStrategy.Aggressive),
      );
      return { check, call: (n) => policy.execute(() => echo(payload(n))) };
    },
  },
};
