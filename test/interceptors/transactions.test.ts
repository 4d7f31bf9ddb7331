import { expect } from 'chai';
import { topic } from '../../core/bus';
import { Configurator, Retry, Timeout } from '../../index';
import {
  AggregateRoot,
  PublishEvents,
  Transactional,
  currentTransaction,
  inTransaction,
} from '../../interceptors/transactions';
import { sqliteStore, sqliteTransactions } from '../../stores/sqlite';
import { heard, newBus } from '../support/bus';
import { fakeClock } from '../support/cleanup';
import { deferred, failure, range, rejection, until } from '../support/expectations';
import { Ping, localPair, pingPair } from '../support/local';
import { settle } from '../support/memory-link';
import { describeWithEachDriver } from '../support/sqlite';

class Opened {
  constructor(readonly name) {}
}

class Account extends AggregateRoot {
  open(name) {
    this.record(new Opened(name));
  }
}

describeWithEachDriver('transactions', (open) => {
  let db, database, bus;
  const insert = (name) => void db.prepare('INSERT INTO names VALUES (?)').run(String(name));
  const rows = () =>
    db
      .prepare('SELECT name FROM names')
      .all()
      .map(({ name }) => name);
  const run = ({ value }) => value();
  const transactional = (...more) => pingPair(run, Transactional(database), ...more).ping;

  beforeEach(() => {
    db = open();
    db.exec('CREATE TABLE names (name TEXT)');
    database = sqliteTransactions(db);
    bus = newBus({ store: sqliteStore(db) });
  });

  it("commit an aggregate's events with its rows, or roll both back", async () => {
    const lists = [heard(bus, Opened, { durable: 'mail' }), heard(bus, Opened)];
    const ping = transactional(PublishEvents(bus));
    const opening = (name) => () => (insert(name), new Account().open(name));
    expect(
      await rejection(
        ping(
          async () => (
            opening('failed')(),
            await bus.enqueue(new Opened('direct')),
            Promise.reject('No')
          ),
        ),
      ),
    ).to.equal('No');
    await ping(opening('kept'));
    await until(() => lists.flat().length === 2);
    await bus.close();
    expect([rows(), ...lists.map((list) => list.map(({ name }) => name))]).to.deep.equal([
      ['kept'],
      ['kept'],
      ['kept'],
    ]);
  });

  it('run chained subscribers inside, and the rest after the commit', async () => {
    for (const way of ['publish', 'publishAsync', 'enqueue']) {
      const steps = [];
      const note = (step) =>
        steps.push(`${step} ${currentTransaction(database) ? 'inside' : 'outside'}`);
      bus.subscribe(way, () => note('apart'));
      bus.subscribe(way, () => settle().then(() => note('chained')), { chained: true });
      await transactional()(async () => (await bus[way](way), void note('handler')));
      await until(() => steps.length === 3);
      expect(steps.at(-1)).to.equal('apart outside');
      expect(steps).to.have.members(['chained inside', 'handler inside', 'apart outside']);
    }
  });

  it('roll all back when a chained subscriber fails, even if the handler catches that', async () => {
    const lists = [heard(bus, 'n'), heard(bus, 'n', { durable: 'd' })];
    bus.subscribe('n', async () => Promise.reject(insert('chained') ?? 'No'), { chained: true });
    for (const way of ['publish', 'publishAsync', 'enqueue']) {
      expect(
        await rejection(
          transactional()(async () => Promise.allSettled([insert(way), bus[way]('n')])),
        ),
      ).to.equal('No');
    }
    await bus.close();
    expect([rows(), lists]).to.deep.equal([[], [[], []]]);
  });

  it('do not end under a chained subscriber that nobody has awaited', async () => {
    bus.subscribe('n', () => settle().then(() => insert('chained')), { chained: true });
    for (const way of ['publishAsync', 'enqueue'])
      await rejection(
        inTransaction(database, () => Promise.all([bus[way]('n'), Promise.reject()])),
      );
    await settle();
    expect(rows()).to.deep.equal([]);
  });

  it('reach a name that was subscribed a moment before', async () => {
    await bus.subscribe('n', () => {}, { durable: 'old' }).ready;
    const list = heard(bus, 'n', { durable: 'new' });
    await inTransaction(database, () => bus.enqueue('n', 1));
    await until(() => list.length === 1);
  });

  it('may hold the lock for longer than the lease, and still run once', async () => {
    const clock = fakeClock();
    const [gate, runs] = [deferred(), []];
    bus.subscribe('n', () => inTransaction(database, () => (runs.push(1), gate.promise)), {
      durable: 'd',
      lease: 900,
      concurrency: 2,
    });
    const { id } = await bus.enqueue('n');
    await until(() => runs.length === 1);
    await clock.tickAsync(2000);
    gate.resolve();
    await until(async () => !(await bus.archive.find(id)));
    await bus.close();
    expect(runs).to.deep.equal([1]);
  });

  it('go around a batch as a whole', async () => {
    const batches = [];
    bus.use(Transactional(database));
    bus.subscribeBatch('n', (list) => batches.push([list, currentTransaction(database) === db]), {
      durable: 'd',
      size: 3,
      age: 60_000,
    });
    await Promise.all(range(3).map((n) => bus.enqueue('n', n)));
    await until(() => batches.length === 1);
    expect(batches).to.deep.equal([[[0, 1, 2], true]]);
  });

  it('let the subscriber of a single topic answer inside', async () => {
    const single = topic('count', { single: true });
    bus.subscribe(single, () => rows().length);
    expect(await inTransaction(database, () => (insert(1), bus.publishAsync(single)))).to.equal(1);
  });

  it('keep concurrent handlers and the delivery loop out of each other', async () => {
    const insides = [];
    bus.subscribe('n', () => insides.push(currentTransaction(database)), {
      durable: 'd',
      concurrency: 4,
    });
    const ping = transactional();
    const work = (n) => async () => {
      insert(n);
      await bus.enqueue('n', n);
      await settle();
      if (n % 2 === 1) throw 'Odd';
    };
    await Promise.allSettled(
      range(40).flatMap((n) => [ping(work(n)), bus.enqueue('n', 'outside')]),
    );
    await until(() => insides.length === 60);
    await bus.close();
    expect(rows()).to.deep.equal(range(20).map((n) => String(2 * n)));
    expect([insides, bus.errors]).to.deep.equal([Array(60).fill(undefined), []]);
  });

  it('are joined by an in-process call, which can fail the whole', async () => {
    const inner = pingPair(run, Transactional(sqliteTransactions(db))).ping;
    await transactional()(() => inner(() => insert('joined')));
    expect(
      await rejection(
        transactional()(() => inner(() => Promise.reject(insert('lost') ?? 'No')).catch(() => {})),
      ),
    ).to.equal('No');
    expect(rows()).to.deep.equal(['joined']);
  });

  it('are not joined by a call that is encoded, which waits for the lock until its timeout', async () => {
    const hasty = Transactional(sqliteTransactions(db, { lockTimeout: 10 }));
    const { sender } = localPair(
      Configurator.receiver()
        .message(Ping)
        .intercept(hasty)
        .handle(() => insert('remote')),
      { isolate: true },
    );
    await inTransaction(database, () =>
      failure(sender.submit(new Ping()), 'timeout', /lockTimeout/),
    );
    expect(rows()).to.deep.equal([]);
  });

  it('roll back a call that was given up, but only when its handler has ended', async () => {
    const clock = fakeClock();
    for (const interceptors of [
      [Timeout(10), Transactional(database)],
      [Transactional(database), Timeout(10)],
    ]) {
      const [started, gate] = [deferred(), deferred()];
      const slow = failure(
        pingPair(run, ...interceptors).ping(
          () => (started.resolve(), gate.promise.then(() => insert('late'))),
        ),
        'timeout',
      );
      await Promise.race([started.promise, slow]);
      await clock.tickAsync(10);
      const next = inTransaction(database, () => insert('next'));
      gate.resolve();
      await Promise.all([slow, next]);
    }
    expect(rows()).to.deep.equal(['next', 'next']);
  });

  it('are not joined by a callback that comes after their end', async () => {
    const gate = deferred();
    let later;
    await inTransaction(
      database,
      () => void (later = gate.promise.then(() => currentTransaction(database))),
    );
    gate.resolve();
    expect(await later).to.equal(undefined);
    expect(() => Transactional(db)).to.throw(/sqliteTransactions\(db\)/);
  });
});

describe('transactions of another database', () => {
  function fakeDatabase(steps) {
    return {
      async transaction(work) {
        const result = await work('handle').catch((error) =>
          Promise.reject((steps.push('rollback'), error)),
        );
        steps.push('commit');
        return result;
      },
    };
  }

  it('give a store outside them its messages only after the commit', async () => {
    const [steps, bus] = [[], newBus()];
    const database = fakeDatabase(steps);
    bus.subscribe('n', (n) => steps.push(n), { durable: 'd' });
    await rejection(
      inTransaction(database, () => bus.enqueue('n', 'lost').then(() => Promise.reject())),
    );
    await inTransaction(database, (handle) => bus.enqueue('n', handle).then(settle));
    await until(() => steps.length === 3);
    expect(steps).to.deep.equal(['rollback', 'commit', 'handle']);
  });
});

describe('an aggregate', () => {
  it('publishes without a transaction too, and otherwise keeps its events for a test to take', async () => {
    const [bus, account] = [newBus(), new Account()];
    const list = heard(bus, Opened);
    const { ping } = pingPair(
      ({ value }) => (account.open(value), value === 'bad' && Promise.reject()),
      PublishEvents(bus),
    );
    await Promise.allSettled([ping('bad'), ping('good')]);
    account.open('alone');
    await bus.close();
    expect([list, account.takeEvents(), account.takeEvents(), { ...account }]).to.deep.equal([
      [new Opened('good')],
      [new Opened('alone')],
      [],
      {},
    ]);
  });

  it('publishes only the events of the attempt that succeeds, even if another ends later', async () => {
    const [clock, bus, late] = [fakeClock(), newBus(), deferred()];
    const list = heard(bus, Opened);
    let attempts = 0;
    const handler = async () => {
      const attempt = ++attempts;
      new Account().open(attempt);
      if (attempt === 1) throw new Error('Conflict');
      if (attempt === 2) await late.promise;
      else for (const _ of range(50)) await late.resolve();
      new Account().open(`${attempt} again`);
    };
    const retry = Retry(2, () => true, { delay: 0 });
    const called = pingPair(handler, PublishEvents(bus), retry, Timeout(100)).ping();
    await clock.tickAsync(200);
    await called;
    await bus.close();
    expect(list.map(({ name }) => name)).to.deep.equal([3, '3 again']);
  });

  it('leaves out the failed attempts of a handler that it calls in process', async () => {
    const bus = newBus();
    const list = heard(bus, Opened);
    let attempts = 0;
    const flaky = () => (new Account().open(++attempts), attempts < 2 && Promise.reject('No'));
    const inner = pingPair(flaky, Retry(1, { delay: 0 }));
    await pingPair(() => inner.ping(), PublishEvents(bus)).ping();
    await bus.close();
    expect(list).to.deep.equal([new Opened(2)]);
  });

  it("gives its events the call's headers that are listed, and no others", async () => {
    const [bus, seen] = [newBus(), []];
    bus.subscribe(Opened, (_, { headers }) => seen.push(headers));
    const events = PublishEvents(bus, { headers: ['tenant', 'absent', 'toString'] });
    const { ping } = pingPair(() => new Account().open(), events);
    await ping(0, { headers: { tenant: 'a', authorization: 'secret' } });
    await bus.close();
    expect(seen).to.deep.equal([{ tenant: 'a' }]);
    expect(() => PublishEvents(bus, { headers: 'tenant' })).to.throw(/list of header names/);
  });
});
