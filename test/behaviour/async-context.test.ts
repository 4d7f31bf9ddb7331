// Many users share one sender, and each has a name in AsyncLocalStorage. Wherever one user's work
// waits and another resumes it, the first must still see its own name.
import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import fc from 'fast-check';
import { WINDOW_BYTES } from '../../core/wire/protocol';
import { Concurrency, Configurator, Delay, Idempotent, Retry, Timeout } from '../../index';
import { newBus } from '../support/bus';
import { afterThis } from '../support/cleanup';
import { collect, next, reaches, rejection, until } from '../support/expectations';
import { describeEachTransport } from '../support/transports';
import { serveWebSocket } from '../support/websocket';

const THIRD_OF_WINDOW = Math.ceil(WINDOW_BYTES / 3);

const user = new AsyncLocalStorage();

class Work {
  constructor(
    readonly name,
    readonly plan,
  ) {}
}
class Feed extends Work {}
class Ask extends Work {}

/** Notes each place in which a user's code saw another's name, and the places that were checked. */
class Witness {
  wrong = [];
  places = new Set();
  unfinished = 0;

  see(place, expected) {
    this.places.add(place);
    if (user.getStore() !== expected)
      this.wrong.push(`${place} of ${expected} saw ${user.getStore()}`);
  }
}

function handlers(witness) {
  const served = ({ name }) => `served ${name}`;
  const failed = new Set();

  async function work(message, { signal, peer }) {
    const { name, plan } = message;
    const see = (place) => witness.see(place, served(message));
    see('a handler');
    if (plan.failsOnce && !failed.has(name) && failed.add(name)) throw new Error('Once');
    signal.addEventListener('abort', () => see('an abort listener'));
    if (plan.asksBack) await peer.sender.submit(new Ask(name, {})).catch(() => {});
    for (let turn = 0; turn < plan.turns; turn++) await new Promise(setImmediate);
    see('a handler that has waited');
  }

  async function* feed(message, request) {
    witness.unfinished++;
    try {
      await work(message, request);
      // More than a window, so that the generator rests at a yield until it gets credit or is ended.
      for (const length of [THIRD_OF_WINDOW, THIRD_OF_WINDOW, THIRD_OF_WINDOW, 1]) {
        yield 'x'.repeat(length);
        witness.see('a generator', served(message));
      }
    } finally {
      witness.see("a generator's finally", served(message));
      witness.unfinished--;
    }
  }

  const signIn = {
    handle(request, next) {
      const { name, plan } = request.data;
      // In one process a call starts in its caller's context, and across a link in none.
      if (![undefined, name, served(request.data)].includes(user.getStore()))
        witness.wrong.push(`the call of ${name} started in ${user.getStore()}`);
      if (!plan.entersWith) return user.run(served(request.data), next, request);
      user.enterWith(served(request.data));
      return next(request);
    },
  };
  return {
    server: Configurator.receiver()
      .interceptAll(signIn)
      .interceptAll(Concurrency(3))
      .interceptAll(Timeout(60_000))
      .message(Work)
      .intercept(Retry(1))
      .intercept(Idempotent())
      .handle(work)
      .message(Feed)
      .handle(feed),
    client: Configurator.receiver().message(Ask).intercept(signIn).handle(work),
  };
}

const plans = fc.array(
  fc.record({
    isStream: fc.boolean(),
    turns: fc.nat(3),
    failsOnce: fc.boolean(),
    asksBack: fc.boolean(),
    entersWith: fc.boolean(),
    end: fc.constantFrom('finish', 'finish', 'cancel', 'leave', 'closePeer'),
    endsAfter: fc.nat(6),
  }),
  { minLength: 4, maxLength: 10 },
);

describeEachTransport('async context', (open, transport) => {
  afterEach(() => user.disable());

  it('never crosses from one call to another, whoever frees a slot, cancels or closes', async () => {
    const witness = new Witness();
    const { server, client } = handlers(witness);
    const isHttp = transport.startsWith('HTTP');
    const isLocal = transport.startsWith('in process');
    const isTwoWay = !isHttp && transport !== 'NATS';
    const { receiver, connect } = await user.run('the opener', () =>
      open(server, isHttp ? { authenticate: ({ token }) => token } : {}),
    );
    receiver.onConnect(() => witness.see('onConnect', undefined));
    receiver.onDisconnect(() => witness.see('onDisconnect', undefined));
    if (isHttp) {
      receiver.use({
        handle(request, next) {
          const { identity } = request.peer;
          if (identity !== request.data.name)
            witness.wrong.push(`${request.data.name} ran as ${identity}`);
          // The server's own context, which here is the opener's, is the request's to keep.
          return user.run(undefined, next, request);
        },
      });
    }
    const options = isHttp
      ? { token: () => user.getStore() }
      : isTwoWay
        ? { reconnect: { delay: 0 } }
        : {};
    const sender = user.run('the first caller', () => connect({ maxRunningCalls: 4, ...options }));
    if (isTwoWay) sender.receiver.configure(client);
    sender.onStateChange(() => witness.see('onStateChange', undefined));
    for (const interceptor of [Retry(1), Concurrency(6), Delay(0)]) sender.use(interceptor);
    sender.use({
      submit: (request, next) => (
        witness.see("a sender's interceptor", request.data.name),
        next(request)
      ),
    });

    let users = 0;
    async function act(given) {
      const name = `user ${++users}`;
      // In one process a handler is a plain call, so its `enterWith` would rightly reach its caller.
      const plan = {
        ...given,
        asksBack: given.asksBack && isTwoWay,
        entersWith: given.entersWith && !isLocal,
      };
      const controller = new AbortController();
      const { signal } = controller;
      const call = user.run(name, () =>
        plan.isStream
          ? sender.stream(new Feed(name, plan), { signal })
          : sender.submit(new Work(name, plan), { signal }),
      );
      await user.run('a stranger', async () => {
        const first = (plan.isStream ? call.next() : call).catch(() => {});
        if (plan.isStream && plan.endsAfter % 2) await first;
        for (let turn = 0; turn < plan.endsAfter; turn++) await new Promise(setImmediate);
        if (plan.end === 'cancel') controller.abort();
        if (plan.end === 'leave') await call.return?.();
        if (plan.end === 'closePeer') receiver.peers.at(-1)?.close();
        await first;
        if (plan.isStream) await collect(call).catch(() => {});
      });
    }

    const property = fc.asyncProperty(plans, async (all) => {
      await Promise.all(all.map(act));
      await until(() => witness.unfinished === 0);
      expect(witness.wrong.splice(0)).to.deep.equal([]);
    });
    await fc.assert(property, { seed: 4, numRuns: 20, endOnFailure: true });
    expect([...witness.places]).to.include.members([
      'a handler that has waited',
      'an abort listener',
      'a generator',
      "a generator's finally",
      ...(isTwoWay ? ['onDisconnect'] : []),
    ]);
  });
});

describe("a connection's credentials", () => {
  it('are read in the context that made the sender, whoever causes the reconnect', async () => {
    afterThis(() => user.disable());
    const tokens = [];
    const { connect, receiver } = await serveWebSocket({
      authenticate: ({ token }) => tokens.push(token) > 1,
    });
    const sender = user.run('owner', () => connect({ token: () => user.getStore() }));
    await reaches(sender, 'unauthorized');
    await user.run('caller', () => rejection(sender.submit(new Work('caller', {}))));
    const again = next(receiver.onConnect.bind(receiver));
    user.run('closer', () => receiver.peers[0].close());
    await again;
    expect(tokens).to.deep.equal(['owner', 'owner', 'owner']);
  });
});

describe("a bus's subscriber", () => {
  it("runs in its message's publisher's context from the queue, and in none for a batch or a durable name", async () => {
    afterThis(() => user.disable());
    const seen = { ordinary: [], batch: [], durable: [] };
    const note = (kind) => () => (seen[kind].push(user.getStore()), user.enterWith('left behind'));
    const bus = newBus({ autoStart: false });
    user.run('the subscriber', () => {
      bus.subscribe('queued', note('ordinary'));
      bus.subscribe('stored', note('durable'), { durable: 'd' });
      bus.subscribeBatch('batched', note('batch'), { size: 2, age: 60_000 });
    });
    for (const topic of ['queued', 'stored', 'batched'])
      await Promise.all([...'abc'].map((name) => user.run(name, () => bus.enqueue(topic))));
    await user.run('the starter', () => (bus.start(), bus.close()));
    expect(seen).to.deep.equal({
      ordinary: [...'abc'],
      batch: [undefined, undefined],
      durable: Array(3).fill(undefined),
    });
  });
});
