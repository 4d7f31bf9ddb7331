import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { sqliteStore } from '../../../stores/sqlite';
import { behavesLikeEveryStore } from '../../behaviour/store';
import { heard, newBus } from '../../support/bus';
import { fakeClock } from '../../support/cleanup';
import { collect, failure, range, until } from '../../support/expectations';
import { scratchFolder } from '../../support/programs';
import { describeWithEachDriver } from '../../support/sqlite';

describeWithEachDriver('the SQLite store', (open) => {
  behavesLikeEveryStore({ schedule: true }, () => {
    const first = open();
    first.exec('PRAGMA journal_mode = WAL');
    const connections = [first, open(first.file)];
    let opened = 0;
    return (options) => sqliteStore(connections[opened++ % 2], { pollInterval: 10, ...options });
  });

  it('opens a database of format 1, whole', async () => {
    const clock = fakeClock();
    const file = join(scratchFolder(), 'copy.db');
    copyFileSync(join(__dirname, 'recorded/format-1.db'), file);
    const bus = newBus({ store: sqliteStore(open(file)) });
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
