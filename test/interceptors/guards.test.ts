import { expect } from 'chai';
import * as v from 'valibot';
import { z } from 'zod';
import {
  CircuitBreaker,
  Concurrency,
  Configurator,
  Idempotent,
  Log,
  MessagingError,
  Timeout,
  Validate,
} from '../../index';
import { fakeClock } from '../support/cleanup';
import { deferred, failure, range, rejection } from '../support/expectations';
import { Ping, localPair, never, pingPair } from '../support/local';

describe('Validate', () => {
  it("takes valibot's schemas, async ones too", async () => {
    const schema = v.objectAsync({ value: v.array(v.string()) });
    const error = await failure(pingPair(never, Validate(schema)).ping(['a', 2]), 'invalid');
    expect(error.issues[0].path).to.deep.equal(['value', 1]);
  });

  it("gives the handler the schema's output in its class, transformed once", async () => {
    @Validate(z.object({ text: z.string().transform((text) => text.length) }))
    class Measure {
      text = 'four';
      extra = 'dropped';
    }
    const { sender } = localPair(
      Configurator.receiver()
        .message(Measure)
        .handle((message) => message),
    );
    const seen = await sender.submit(new Measure());
    expect(seen).to.be.instanceOf(Measure);
    expect({ ...seen }).to.deep.equal({ text: 4 });
  });

  it('reports at most 100 issues, and refuses what is not a schema', async () => {
    const { ping } = pingPair(never, Validate(z.object({ value: z.array(z.string()) })));
    const { issues } = await failure(ping(range(5000)), 'invalid');
    expect(issues.map(({ path }) => path)).to.deep.equal(range(100).map((n) => ['value', n]));
    expect(() => Validate({})).to.throw(/Standard Schema/);
  });
});

describe('Idempotent', () => {
  /** Calls with the id that the test chooses, as a retry would. */
  function withIds(handler, ...interceptors) {
    const pair = pingPair(handler, ...interceptors);
    pair.sender.use({
      submit: (request, next) =>
        next(Object.defineProperty(request, 'id', { value: request.data.value })),
    });
    return pair.ping;
  }

  it('shares a result until its retention is over', async () => {
    const clock = fakeClock();
    let runs = 0;
    const ping = withIds(() => ++runs, Idempotent({ retention: 1000 }));
    expect([await ping('a'), await ping('a'), await ping('b')]).to.deep.equal([1, 1, 2]);
    clock.tick(1000);
    expect(await ping('a')).to.equal(3);
  });

  it("shares a handler's error, but not a refusal", async () => {
    let runs = 0;
    let isBusy = true;
    const refuse = (request, next) =>
      isBusy ? Promise.reject(new MessagingError('overloaded', 'Busy')) : next(request);
    const ping = withIds(() => Promise.reject(++runs), Idempotent(), { handle: refuse });
    expect((await failure(ping('a'), 'overloaded')).mayHaveRun).to.equal(false);
    isBusy = false;
    expect([await rejection(ping('a')), await rejection(ping('a'))]).to.deep.equal([1, 1]);
  });

  it('forgets the oldest outcomes that crossed a boundary, past maxBytes', async () => {
    const runs = [];
    const handle = ({ value }) => (
      runs.push(value),
      { list: [new Map([[1, 'x'.repeat(20_000)]])] }
    );
    const handlers = Configurator.receiver()
      .message(Ping)
      .intercept(Idempotent({ maxBytes: 100_000 }))
      .handle(handle);
    const { sender } = localPair(handlers, { isolate: true });
    sender.use({
      submit: (request, next) =>
        next(Object.defineProperty(request, 'id', { value: request.data.value })),
    });
    for (const id of 'abacba') await sender.submit(new Ping(id));
    expect(runs).to.deep.equal([...'abca']);
  });

  it('forgets the oldest finished call to make room, and refuses if all are running', async () => {
    let runs = 0;
    const ping = withIds(
      ({ value }) => (value.startsWith('slow') ? never() : ++runs),
      Idempotent({ maxEntries: 2 }),
    );
    expect([
      await ping('a'),
      await ping('b'),
      await ping('c'),
      await ping('b'),
      await ping('a'),
    ]).to.deep.equal([1, 2, 3, 2, 4]);
    for (const id of ['slow 1', 'slow 2']) ping(id).catch(() => {});
    await failure(ping('d'), 'overloaded', /maxEntries/);
  });
});

describe('Concurrency', () => {
  it('runs so many at once, and the rest in order, without those that gave up', async () => {
    const clock = fakeClock();
    const [gates, started] = [range(5).map(deferred), []];
    const { ping } = pingPair(
      ({ value }) => gates[started.push(value) && value].promise,
      Concurrency(2, { maxWaitingCalls: 3 }),
    );
    const calls = range(5).map((n) =>
      ping(n, { timeout: n === 2 ? 10 : Infinity }).catch((error) => error.code),
    );
    await failure(ping(5), 'overloaded');
    await clock.tickAsync(10);
    expect(started).to.deep.equal([0, 1]);
    gates[0].reject({ code: 'own' });
    await clock.tickAsync(0);
    expect(started).to.deep.equal([0, 1, 3]);
    for (const gate of gates) gate.resolve('done');
    expect(await Promise.all(calls)).to.deep.equal(['own', 'done', 'timeout', 'done', 'done']);
  });

  it('counts a handler that goes on after its call was given up', async () => {
    const { ping } = pingPair(never, Concurrency(1, { maxWaitingCalls: 0 }), Timeout(60_000));
    const controller = new AbortController();
    const pending = ping(0, { signal: controller.signal });
    controller.abort();
    await failure(pending, 'cancelled');
    await failure(ping(), 'overloaded');
  });
});

describe('CircuitBreaker', () => {
  const obey = ({ value }) => value();
  const fail = () => Promise.reject(new Error('Down'));

  it('opens after failures in a row, and closes after a good trial', async () => {
    const clock = fakeClock();
    const { ping } = pingPair(obey, CircuitBreaker({ failures: 2, cooldown: 1000 }));
    for (const act of [fail, () => {}, fail, fail])
      await ping(act).catch((error) => expect(error.message).to.equal('Down'));
    expect((await failure(ping(fail), 'unavailable', /CircuitBreaker/)).mayHaveRun).to.equal(false);
    clock.tick(1000);
    expect((await rejection(ping(fail))).message).to.equal('Down');
    await failure(ping(fail), 'unavailable');
    clock.tick(1000);
    const trial = deferred();
    const pending = ping(() => trial.promise);
    await failure(
      ping(() => {}),
      'unavailable',
    );
    trial.resolve();
    await pending;
    expect(await ping(() => 'up')).to.equal('up');
  });

  it("counts a timeout, and not a caller's own fault", async () => {
    const clock = fakeClock();
    const { ping } = pingPair(obey, Timeout(10), CircuitBreaker({ failures: 1 }));
    await failure(
      ping(() => Promise.reject(new MessagingError('invalid', 'No'))),
      'invalid',
    );
    await Promise.all([failure(ping(never), 'timeout'), clock.tickAsync(10)]);
    await failure(
      ping(() => {}),
      'unavailable',
    );
  });
});

describe('Log', () => {
  it('writes one line for each call, without its data', async () => {
    const clock = fakeClock();
    const lines = [];
    const logger = {
      info: (...line) => lines.push(['info', ...line]),
      error: (...line) => lines.push(['error', ...line]),
    };
    const error = new Error('Down');
    const { sender, ping } = pingPair(
      ({ value }) => (clock.tick(5), value ?? Promise.reject(error)),
    );
    sender.use(Log(logger));
    await ping('secret');
    await rejection(ping());
    expect(
      lines.map(([level, { type, ms, err }, text]) => [level, type, ms, err, text]),
    ).to.deep.equal([
      ['info', 'Ping', 5, undefined, '"Ping" succeeded'],
      ['error', 'Ping', 5, error, '"Ping" failed'],
    ]);
    expect(JSON.stringify(lines)).not.to.include('secret');
    expect(() => Log({})).to.throw(/info must be a function/);
  });
});
