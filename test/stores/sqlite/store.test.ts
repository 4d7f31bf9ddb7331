import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { pattern } from '../../../core/bus';
import { inTransaction } from '../../../interceptors/transactions';
import { sqliteStore, sqliteTransactions } from '../../../stores/sqlite';
import { behavesLikeEveryStore } from '../../behaviour/store';
import { heard, newBus } from '../../support/bus';
import { fakeClock } from '../../support/cleanup';
import { collect, failure, range, rejection, until } from '../../support/expectations';
import { settle } from '../../support/memory-link';
import { scratchFolder } from '../../support/programs';
import { describeWithEachDriver } from '../../support/sqlite';

/** A copy of the database that 1.0.0 wrote. */
function recorded() {
  const file = join(scratchFolder(), 'copy.db');
  copyFileSync(join(__dirname, 'recorded/format-1.db'), file);
  return file;
}

describeWithEachDriver('the SQLite store', (open) => {
  behavesLikeEveryStore({ schedule: true, share: true }, () => {
    const first = open();
    first.exec('PRAGMA journal_mode = WAL');
    const connections = [first, open(first.file)];
    for (const connection of connections) connection.exec('PRAGMA synchronous = OFF');
    let opened = 0;
    return (options) => sqliteStore(connections[opened++ % 2], { pollInterval: 10, ...options });
  });

  it('opens a database of format 1, whole', async () => {
    const clock = fakeClock();
    const bus = newBus({ store: sqliteStore(open(recorded())) });
    const [dead] = await collect(bus.archive.list('dead'));
    expect([dead.data, dead.deliveries[0].error.message]).to.deep.equal(['dead', 'Broken']);
    expect((await bus.enqueue('orders.n', 'again', { key: 'finished' })).isDuplicate).to.equal(
      true,
    );
    const lists = [
      heard(bus, 'orders.n', { durable: 'mail' }),
      heard(bus, 'unheard', { durable: 'new' }),
      heard(bus, 'tick'),
    ];
    await until(() => lists[0].length === 2);
    await clock.tickAsync(60_000);
    await until(async () => (await clock.tickAsync(0), lists.flat().length === 6));
    const rich = { at: new Date(0), big: 1n, bytes: new Uint8Array([1]) };
    expect(lists).to.deep.equal([
      ['urgent', rich, 'abandoned', 'delayed'],
      ['unclaimed'],
      ['repeating'],
    ]);
  });

  it('refuses a newer format, and leaves it untouched', async () => {
    const db = open();
    const running = newBus({ store: sqliteStore(db) });
    await running.enqueue('n');
    db.exec('UPDATE callpost_meta SET format = 2');
    const before = readFileSync(db.file);
    expect(() => sqliteStore(db)).to.throw(/format 2.*untouched/);
    await failure(running.enqueue('n'), 'invalid', /format 2/);
    expect(readFileSync(db.file).equals(before)).to.equal(true);
  });

  it('rejects when the disk is full, and loses nothing that it accepted', async () => {
    const db = open();
    const bus = newBus({ store: sqliteStore(db), autoStart: false });
    const list = heard(bus, 'n', { durable: 'd' });
    db.exec('PRAGMA max_page_count = 40');
    const outcomes = await Promise.allSettled(
      range(30).map((n) => bus.enqueue('n', [n, 'x'.repeat(10_000)])),
    );
    const accepted = range(30).filter((n) => outcomes[n].status === 'fulfilled');
    expect(accepted.length).to.be.within(1, 29);
    expect(outcomes.at(-1).reason).to.include({ code: 'overloaded' });
    bus.start();
    await until(() => list.length === accepted.length);
    expect(list.map(([n]) => n)).to.deep.equal(accepted);
  });

  it("waits for another connection's lock, up to lockTimeout", async () => {
    const db = open();
    const other = open(db.file);
    other.exec('BEGIN EXCLUSIVE');
    await failure(
      newBus({ store: sqliteStore(db, { lockTimeout: 20 }) }).enqueue('n'),
      'timeout',
      /lockTimeout/,
    );
    const pending = newBus({ store: sqliteStore(db) }).enqueue('n');
    other.exec('COMMIT');
    expect((await pending).isDuplicate).to.equal(false);
    expect(() => sqliteStore('file.db')).to.throw(/must be a handle/);
  });

  it('writes nothing for a reader, which may have a read-only handle', async () => {
    const db = open();
    const read = async ({ archive } = newBus({ store: sqliteStore(db) })) => [
      (await archive.find('finished'))?.state,
      (await collect(archive.list('dead'))).length,
    ];
    db.exec('PRAGMA query_only = ON');
    expect(await read()).to.deep.equal([undefined, 0]);
    fakeClock();
    const old = open(recorded());
    old.exec('PRAGMA query_only = ON');
    expect(await read(newBus({ store: sqliteStore(old) }))).to.deep.equal(['done', 1]);
  });

  it('drains a database of 1.0.0 that has no room for the additions', async () => {
    fakeClock().tick(1);
    const db = open(recorded());
    db.exec('VACUUM; PRAGMA max_page_count = 1');
    const store = sqliteStore(db);
    await failure(store.drop('unknown'), 'overloaded');
    const list = heard(newBus({ store }), pattern('orders.*'), { durable: 'mail' });
    await until(() => list.length === 2);
  });

  it('does not deliver to ordinary subscribers what SQL has removed', async () => {
    const db = open();
    const bus = newBus({ store: sqliteStore(db), autoStart: false });
    const list = heard(bus, 'n');
    for (const key of ['removed', 'kept']) await bus.enqueue('n', key, { key });
    db.exec("DELETE FROM callpost_messages WHERE id = 'removed'");
    bus.start();
    await bus.close();
    expect(list).to.deep.equal(['kept']);
  });

  it("skips a prefetched message that a handler's SQL has removed", async () => {
    const [db, list] = [open(), []];
    const bus = newBus({ store: sqliteStore(db), autoStart: false });
    const remove = "DELETE FROM callpost_messages WHERE id = '21'";
    db.exec('PRAGMA synchronous = OFF');
    bus.subscribe('n', (n) => void (list.push(n) && n === 20 && db.exec(remove)), { durable: 'd' });
    await Promise.all(range(30).map((n) => bus.enqueue('n', n, { key: `${n}` })));
    bus.start();
    await until(() => list.includes(29));
    expect(list).to.deep.equal(range(30).filter((n) => n !== 21));
  });

  it('acknowledges the rest of a commit when one acknowledgement finds the disk full', async () => {
    const db = open();
    const store = sqliteStore(db);
    await store.register(new Map([['d', [{ name: 'n' }]]]));
    const bus = newBus({ store, autoStart: false });
    const plain = await bus.enqueue('n');
    await bus.enqueue('n', 0, { key: 'kept' });
    db.exec(`CREATE TABLE filler (bytes);
      CREATE TRIGGER needs_room AFTER UPDATE OF finished ON callpost_messages
      BEGIN INSERT INTO filler VALUES (zeroblob(1000000)); END;
      PRAGMA max_page_count = 100`);
    const claims = [];
    await store.claim('d', 2, 60_000, (claim) => claims.push(claim));
    await failure(Promise.all(claims.map((claim) => claim.finish('done'))), 'overloaded');
    expect([await store.find(plain.id), (await store.find('kept')).isFinished]).to.deep.equal([
      undefined,
      false,
    ]);
  });

  it("goes on, and has room again, after SQL has removed a name's message", async () => {
    const db = open();
    const bus = newBus({ store: sqliteStore(db, { maxMessages: 2 }), autoStart: false });
    const lists = [heard(bus, 'n', { durable: 'd' }), heard(bus, 'n')];
    for (const key of ['removed', 'kept']) await bus.enqueue('n', key, { key });
    db.exec("DELETE FROM callpost_messages WHERE id = 'removed'");
    await bus.enqueue('n', 'third');
    bus.start();
    await until(() => lists.flat().length === 4);
    expect(lists).to.deep.equal(Array(2).fill(['kept', 'third']));
  });

  it("leaves no lock behind after a read that another connection's lock has turned away", async () => {
    const db = open();
    const [store, other] = [sqliteStore(db, { lockTimeout: 0 }), open(db.file)];
    await store.register(new Map());
    other.exec('BEGIN EXCLUSIVE');
    await failure(store.find('any'), 'timeout');
    other.exec('COMMIT');
    db.exec('CREATE TABLE orders (id)');
    expect(() => other.exec('BEGIN EXCLUSIVE; COMMIT')).not.to.throw();
  });

  it('runs no more statements for 500 names than for one, when idle and for an enqueue', async () => {
    const clock = fakeClock();
    async function cost(names) {
      const db = open();
      db.exec('PRAGMA synchronous = OFF');
      let rows = 0;
      const prepare = (sql, statement = db.prepare(sql)) => ({
        run: (...values) => (rows++, statement.run(...values)),
        all: (...values) => statement.all(...values).map((row) => (rows++, row)),
      });
      const bus = newBus({ store: sqliteStore({ prepare, exec: (sql) => db.exec(sql) }) });
      const pass = async () => {
        for (const _ of range(30)) await settle(await clock.tickAsync(200));
      };
      await Promise.all(
        range(names).map((n) => bus.subscribe(`t${n}`, () => {}, { durable: `d${n}` }).ready),
      );
      await pass();
      rows = 0;
      await bus.enqueue('t0');
      await pass();
      await bus.close();
      return rows;
    }
    expect(await cost(500)).to.be.at.most((await cost(1)) + 10);
  });

  it("forgets the names of a transaction that has rolled back, and sees another connection's", async () => {
    const db = open();
    const [store, other] = [sqliteStore(db), sqliteStore(open(db.file))];
    const register = (on, name) => on.register(new Map([[name, [{ name: 'n' }]]]));
    await register(store, 'first');
    await rejection(
      inTransaction(sqliteTransactions(db), () =>
        register(store, 'undone').then(() => Promise.reject()),
      ),
    );
    await register(other, 'second');
    expect([...(await store.filters()).keys()]).to.deep.equal(['first', 'second']);
  });

  it('leaves no row behind', async () => {
    const db = open();
    const bus = newBus({ store: sqliteStore(db) });
    const lists = ['a', 'b'].map((durable) => heard(bus, 'n', { durable, concurrency: 16 }));
    await Promise.all(range(300).map((n) => bus.enqueue('n', n)));
    await until(() => lists.flat().length === 600);
    await bus.close();
    const counts =
      'SELECT (SELECT count(*) FROM callpost_messages) + (SELECT count(*) FROM callpost_deliveries) + messages AS n FROM callpost_meta';
    expect(db.prepare(counts).all()[0].n).to.equal(0);
  });
});
