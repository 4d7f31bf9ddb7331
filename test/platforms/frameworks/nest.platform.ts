import 'reflect-metadata';
import { Body, Controller, Inject, Injectable, Module, Post, Scope } from '@nestjs/common';
import { ModuleRef, NestFactory, REQUEST } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { expect } from 'chai';
import { MessageBus, Subscribe } from '../../../core/bus';
import { Configurator, HandlerFor } from '../../../index';
import { mountOnNest, nestContainer } from '../../../integrations/nest';
import { afterThis, closing } from '../../support/cleanup';
import { rejection } from '../../support/expectations';
import { LeakWatch } from '../../support/leaks';
import { localPair } from '../../support/local';
import { describeFramework } from './suite';

class CountUp {}
class WhoAsks {}
class Counted {}

@Injectable()
class Counter {
  count = 0;
}

@Injectable()
class Counting {
  constructor(readonly counter: Counter) {}

  @HandlerFor(CountUp)
  countUp() {
    return ++this.counter.count;
  }

  @Subscribe(Counted)
  reset() {
    this.counter.count = 0;
  }
}

@Injectable({ scope: Scope.REQUEST })
class Caller {
  constructor(@Inject(REQUEST) readonly request) {}
}

@HandlerFor(WhoAsks)
@Injectable()
class Asking {
  constructor(
    readonly caller: Caller,
    readonly counter: Counter,
  ) {}

  async handle() {
    await new Promise(setImmediate);
    return [this.caller.request.headers.user, this.counter];
  }
}

@Controller('own')
class Own {
  @Post()
  echo(@Body() body) {
    return body;
  }
}

@Module({ providers: [Counter, Counting, Caller, Asking] })
class Feature {}

@Module({ imports: [Feature], controllers: [Own] })
class Root {}

const QUIET = { logger: false, abortOnError: false };

for (const [name, Adapter] of Object.entries({
  Express: ExpressAdapter,
  Fastify: FastifyAdapter,
})) {
  describeFramework(`Nest on ${name}`, async () => {
    const app = await NestFactory.create(Root, new Adapter(), QUIET);
    return {
      server: app.getHttpServer(),
      mount: (receiver, options) => mountOnNest(app, receiver, options),
      listen: () => app.listen(0, '127.0.0.1'),
      close: () => app.close(),
    };
  });
}

for (const [name, injectorOf] of [
  ['an application', (app) => app],
  ['a ModuleRef', (app) => app.get(ModuleRef)],
]) {
  describe(`nestContainer on ${name}`, () => {
    async function serve(...handlers) {
      const app = await NestFactory.createApplicationContext(Root, QUIET);
      afterThis(() => app.close());
      const container = nestContainer(injectorOf(app));
      const configuration = Configurator.receiver().container(container);
      for (const handler of handlers) configuration.handler(handler);
      return { app, container, ...localPair(configuration) };
    }

    it("gives handlers and subscribers the application's singletons", async () => {
      const { app, container, sender } = await serve(Counting);
      expect([await sender.submit(new CountUp()), await sender.submit(new CountUp())]).to.eql([
        1, 2,
      ]);
      const bus = closing(new MessageBus({ container }));
      bus.subscribeInstance(Counting);
      await bus.publish(new Counted());
      expect(app.get(Counter).count).to.equal(0);
    });

    it('gives each call its own request scope, and keeps none', async () => {
      const { app, sender } = await serve(Asking);
      const leaks = new LeakWatch();
      const ask = (user) => {
        const message = new WhoAsks();
        leaks.watch(user, message);
        return sender.submit(message, { headers: { user } });
      };
      const answers = await Promise.all(['Ada', 'Bo'].map(ask));
      expect(answers.map(([user]) => user)).to.deep.equal(['Ada', 'Bo']);
      expect(answers[0][1]).to.equal(app.get(Counter));
      await leaks.expectCollected();
    });

    it('names a handler that is no provider', async () => {
      @HandlerFor(CountUp)
      class Forgotten {
        handle() {}
      }
      const { sender } = await serve(Forgotten);
      expect((await rejection(sender.submit(new CountUp()))).message).to.match(
        /Forgotten.*provider/,
      );
    });
  });
}
