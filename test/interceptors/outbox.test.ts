import { expect } from 'chai';
import { currentTransaction, inTransaction } from '../../interceptors/transactions';
import { sqliteStore, sqliteTransactions } from '../../stores/sqlite';
import { heard, newBus } from '../support/bus';
import { fakeClock } from '../support/cleanup';
import { failure, range, rejection, until } from '../support/expectations';
import { settle } from '../support/memory-link';
import { describeWithEachDriver } from '../support/sqlite';

/** Each ORM gives an adapter, and a function that inserts a row through its transaction. */
const ORMS = {
  async Kysely(db) {
    const { Kysely, SqliteDialect } = await import('kysely');
    const prepare = (sql) => ({ run: (values) => db.prepare(sql).run(...values) });
    const kysely = new Kysely({ dialect: new SqliteDialect({ database: { prepare } }) });
    return {
      orm: { database: db, transaction: (work) => kysely.transaction().execute(work) },
      insert: (trx, id) => trx.insertInto('orders').values({ id }).execute(),
    };
  },
  async Drizzle(db) {
    const { integer, sqliteTable } = await import('drizzle-orm/sqlite-core');
    const { drizzle } = await import('drizzle-orm/sqlite-proxy');
    const orders = sqliteTable('orders', { id: integer() });
    const orm = drizzle(async (sql, values) => (db.prepare(sql).run(...values), { rows: [] }));
    return {
      orm: { database: db, transaction: (work) => orm.transaction(work) },
      insert: (tx, id) => tx.insert(orders).values({ id }),
    };
  },
};

describeWithEachDriver('the outbox', (open) => {
  let db;
  const rows = () =>
    db
      .prepare('SELECT id FROM orders')
      .all()
      .map(({ id }) => id);
  beforeEach(() => (db = open()).exec('PRAGMA synchronous = OFF; CREATE TABLE orders (id)'));

  for (const [name, connect] of Object.entries(ORMS)) {
    describe(`of ${name}`, () => {
      it('commits and rolls back with the rows, however many transactions run at once', async () => {
        const [{ orm, insert }, bus] = [await connect(db), newBus({ store: sqliteStore(db) })];
        const list = heard(bus, 'placed', { durable: 'mail' });
        const place = (id) =>
          inTransaction(orm, async (tx) => {
            await insert(tx, id);
            await settle();
            await bus.enqueue('placed', id);
            if (id % 2) throw new Error('No stock');
          });
        await Promise.allSettled(range(10).map(place));
        await until(() => list.length === 5);
        await bus.close();
        expect([rows(), list]).to.deep.equal(Array(2).fill([0, 2, 4, 6, 8]));
      });

      it("waits for another process's write lock", async () => {
        db.exec('PRAGMA journal_mode = WAL');
        const [{ orm, insert }, other] = [await connect(db), open(db.file)];
        const bus = newBus({ store: sqliteStore(db) });
        other.exec('BEGIN IMMEDIATE; INSERT INTO orders VALUES (1)');
        const placed = inTransaction(
          orm,
          async (tx) => (await bus.enqueue('placed'), insert(tx, 2)),
        );
        await settle().then(settle);
        other.exec('COMMIT');
        await placed;
        other.exec('INSERT INTO orders VALUES (3)');
        expect(rows()).to.deep.equal([1, 2, 3]);
      });

      it('rolls the rows back if the store cannot take the message', async () => {
        const { orm, insert } = await connect(db);
        const bus = newBus({ store: sqliteStore(db, { maxMessages: 1 }) });
        await bus.enqueue('filler');
        const place = async (tx) => (await insert(tx, 7), bus.enqueue('placed'));
        await failure(inTransaction(orm, place), 'overloaded');
        expect(rows()).to.deep.equal([]);
      });

      it('is joined by other adapters of its database, and says when it cannot join', async () => {
        const [{ orm }, raw] = [await connect(db), sqliteTransactions(db)];
        await inTransaction(orm, async (tx) => {
          expect(await inTransaction(raw, (handle) => handle === db)).to.equal(true);
          expect(currentTransaction({ ...orm }) === tx).to.equal(true);
        });
        const error = await rejection(inTransaction(raw, () => inTransaction(orm, () => {})));
        expect(error.message).to.include("Use the ORM's adapter for the outer one");
      });
    });
  }

  for (const place of ['outer', 'inner', 'third']) {
    it(`follows the inner of two transactions, with the store in the ${place} database`, async () => {
      const handles = { outer: db, inner: open(), third: open() };
      const bus = newBus({ store: sqliteStore(handles[place]) });
      const lists = [heard(bus, 'n', { durable: 'd' }), heard(bus, 'n')];
      const within = (which, work, commits) =>
        inTransaction(sqliteTransactions(handles[which]), () =>
          work().then(() => commits || Promise.reject()),
        ).catch(() => {});
      await within('outer', () => within('inner', () => bus.enqueue('n', 'undone'), false), true);
      await within('outer', () => within('inner', () => bus.enqueue('n', 'kept'), true), false);
      await until(() => lists.flat().length === 2);
      await bus.close();
      expect(lists).to.deep.equal([['kept'], ['kept']]);
    });
  }

  it('waits for an outer transaction on its handle however long that takes, and names what it cannot store', async () => {
    const clock = fakeClock();
    const bus = newBus({ store: sqliteStore(db, { lockTimeout: 20, maxMessages: 1 }) });
    const [outer, inner] = [db, open()].map((handle) => sqliteTransactions(handle));
    await inTransaction(outer, async () => {
      for (const key of ['first', 'second'])
        await inTransaction(inner, () => bus.enqueue('n', 0, { key }));
      await settle().then(() => clock.tickAsync(1000));
    });
    await until(() => bus.errors.length > 0);
    expect((await bus.archive.find('first')).state).to.equal('waiting');
    expect(bus.errors.map(({ code }) => code)).to.deep.equal(['overloaded']);
    expect(bus.errors[0].message).to.include('"n" ("second") was not stored after its transaction');
  });

  it('joins both of two databases, in any nesting', async () => {
    const [a, b] = [db, open()].map((handle) => sqliteTransactions(handle, { lockTimeout: 20 }));
    const nest = ([first, ...rest]) => (first ? inTransaction(first, () => nest(rest)) : 'reached');
    expect(await nest([a, b, a, b, a])).to.equal('reached');
  });

  it("keeps the application's own write while a reader blocks the store's commit", async () => {
    const [bus, reader] = [newBus({ store: sqliteStore(db, { lockTimeout: 50 }) }), open(db.file)];
    await bus.enqueue('n');
    reader.exec('BEGIN; SELECT count(*) FROM orders');
    const enqueued = failure(bus.enqueue('n'), 'timeout', /stayed locked/);
    await settle();
    expect(() => db.exec('BEGIN; ROLLBACK')).not.to.throw();
    expect((await enqueued).mayHaveRun).to.equal(false);
  });

  it('names a transaction that the application has opened itself, and leaves it open', async () => {
    const bus = newBus({ store: sqliteStore(db, { lockTimeout: 20 }) });
    db.exec('BEGIN; INSERT INTO orders VALUES (7)');
    const remedy = /application opened itself.*inTransaction.*names its `database`/;
    await failure(bus.enqueue('n'), 'timeout', remedy);
    await failure(
      inTransaction(sqliteTransactions(db, { lockTimeout: 20 }), () => {}),
      'timeout',
      remedy,
    );
    db.exec('COMMIT');
    expect(rows()).to.deep.equal([7]);
  });
});
