import 'reflect-metadata';
import { expect } from 'chai';
import {
  Lifecycle,
  container as globalContainer,
  inject,
  injectable,
  instanceCachingFactory,
} from 'tsyringe';
import { Configurator, HandlerFor } from '../../index';
import { REQUEST, tsyringeContainer } from '../../integrations/tsyringe';
import { rejection } from '../support/expectations';
import { Ping, localPair } from '../support/local';

describe('tsyringe', () => {
  let steps;

  @injectable()
  class Pool {
    dispose() {
      steps.push('pool disposed');
    }
  }

  @injectable()
  class Database {
    constructor(readonly pool: Pool) {}
    dispose() {
      steps.push('database disposed');
    }
  }

  @injectable()
  class Unit {
    constructor(@inject(REQUEST) readonly request) {}
    async dispose() {
      steps.push(`unit ${this.request.data.value} disposed`);
    }
  }

  @injectable()
  class Scoped {
    constructor(
      readonly database: Database,
      readonly unit: Unit,
      readonly sameUnit: Unit,
    ) {}
    handle({ value }) {
      return value === 'fail' ? Promise.reject(value) : value === 'stream' ? this.items() : this;
    }
    async *items() {
      try {
        yield* [1, 2];
      } finally {
        steps.push('generator ended');
      }
    }
  }

  function senderTo(handler, options?) {
    steps = [];
    const container = globalContainer.createChildContainer();
    container
      .registerSingleton(Database)
      .register(Unit, Unit, { lifecycle: Lifecycle.ContainerScoped });
    return localPair(
      Configurator.receiver()
        .handler(Ping, handler)
        .container(tsyringeContainer(container, options)),
    ).sender;
  }

  it("runs the container's hooks under scopePerRequest, a `Once` hook only once", async () => {
    const hooks = [];
    const container = globalContainer.createChildContainer().registerSingleton(Database);
    container.beforeResolution(Scoped, () => hooks.push('before each'));
    container.afterResolution(Database, () => hooks.push('after the first'), { frequency: 'Once' });
    steps = [];
    const { sender } = localPair(
      Configurator.receiver()
        .handler(Ping, Scoped)
        .container(tsyringeContainer(container, { scopePerRequest: true })),
    );
    for (const value of [1, 2]) await sender.submit(new Ping(value));
    expect(hooks).to.deep.equal(['before each', 'after the first', 'before each']);
  });

  it('builds a handler with what it needs', async () => {
    @HandlerFor(Ping)
    @injectable()
    class Handler {
      constructor(readonly database: Database) {}
      handle() {
        return this.database;
      }
    }
    const sender = senderTo(Handler);
    expect(await sender.submit(new Ping()))
      .to.be.instanceOf(Database)
      .and.equal(await sender.submit(new Ping()));
  });

  it('gives each request a scope, and disposes it without harming singletons', async () => {
    const sender = senderTo(Scoped, { scopePerRequest: true });
    const [first, second] = await Promise.all([
      sender.submit(new Ping(1)),
      sender.submit(new Ping(2)),
    ]);
    await rejection(sender.submit(new Ping('fail')));
    expect(first.unit).to.equal(first.sameUnit).and.not.equal(second.unit);
    expect(first.database).to.equal(second.database);
    expect(steps).to.deep.equal(['unit 1 disposed', 'unit 2 disposed', 'unit fail disposed']);
  });

  it('leaves alone the singleton of a caching factory', async () => {
    steps = [];
    const container = globalContainer.createChildContainer();
    container.register('database', {
      useFactory: instanceCachingFactory((from) => from.resolve(Database)),
    });
    container.register(Unit, Unit, { lifecycle: Lifecycle.ContainerScoped });
    container.register('unit', { useFactory: (from) => from.resolve(Unit) });
    @injectable()
    class Handler {
      constructor(@inject('database') _database, @inject('unit') _unit) {}
      handle() {}
    }
    const scoped = tsyringeContainer(container, { scopePerRequest: true });
    await localPair(Configurator.receiver().handler(Ping, Handler).container(scoped)).sender.submit(
      new Ping(1),
    );
    expect(steps).to.deep.equal(['unit 1 disposed']);
  });

  it('keeps the scope for the whole of a stream', async () => {
    for await (const item of senderTo(Scoped, { scopePerRequest: true }).stream(new Ping('stream')))
      steps.push(item);
    expect(steps).to.deep.equal([1, 2, 'generator ended', 'unit stream disposed']);
  });

  it('names the option if REQUEST is needed outside a scope', async () => {
    const { message } = await rejection(senderTo(Scoped).submit(new Ping()));
    expect(message).to.include('scopePerRequest: true');
  });

  it('names the remedy if a dependency is not injectable', async () => {
    class Unmarked {
      constructor(readonly pool) {}
    }
    @injectable()
    class Handler {
      constructor(readonly unmarked: Unmarked) {}
      handle() {}
    }
    const { message } = await rejection(senderTo(Handler).submit(new Ping()));
    expect(message).to.include('Mark each class @injectable()');
  });

  it('names the remedy if the compiler emitted no types', async () => {
    class Bare {
      constructor(readonly database) {}
      handle() {}
    }
    class Partly {
      constructor(
        readonly first,
        readonly second,
      ) {}
      handle() {}
    }
    inject(Pool)(Partly, undefined, 1);
    for (const handler of [Bare, Partly]) {
      injectable()(handler);
      const { message } = await rejection(senderTo(handler).submit(new Ping()));
      expect(message).to.match(/emitDecoratorMetadata.*@inject\(Token\)/);
    }
  });
});
