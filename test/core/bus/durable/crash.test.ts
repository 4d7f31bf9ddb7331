import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import Database from 'libsql';
import { jetStreamStore } from '../../../../stores/jetstream';
import { sqliteStore } from '../../../../stores/sqlite';
import { newBus } from '../../../support/bus';
import { afterThis } from '../../../support/cleanup';
import { collect, range, until } from '../../../support/expectations';
import { describeWithNats, startBroker } from '../../../support/nats';
import { bundle, scratchFolder, start } from '../../../support/programs';
import { seeded } from '../../../support/proxy';

const ACCEPTED = 10_000;
const PATIENCE = 12_000;

/** A role that is played by one process after another. */
function role(program, name, place) {
  const log = join(scratchFolder(), 'log');
  writeFileSync(log, '');
  const launch = () => start(process.execPath, [program, name, place, log]);
  let running = launch();
  afterThis(() => running.kill());
  return {
    noted: () => readFileSync(log, 'utf8').split('\n').slice(0, -1),
    hasDied: () => running.child.signalCode !== null,
    kill: () => running.kill(),
    restart: () => running.kill().then(() => void (running = launch())),
  };
}

function survivesCrashes(setUp) {
  let program;
  before(() => (program = bundle(join(__dirname, 'worker.ts'))));

  async function registered(names) {
    const { store, ...rest } = await setUp();
    const bus = newBus({ store, autoStart: false });
    for (const durable of names) await bus.subscribe('job', () => {}, { durable }).ready;
    return { bus, ...rest };
  }

  it('loses none of 10,000 accepted messages, though producers and consumers are killed', async () => {
    const { place, restartServer } = await registered(['mail', 'stock']);
    const random = seeded(6);
    const [producer, ...consumers] = ['producer', 'mail', 'stock'].map((name) =>
      role(program, name, place),
    );
    const moments = range(12).map((n) => Math.floor((n + random()) * (ACCEPTED / 12)));
    for (const [n, moment] of moments.entries()) {
      await until(() => producer.noted().length >= moment, `${moment} are accepted`, PATIENCE);
      await [producer, ...consumers][n % 3].restart();
      if (n % 5 === 4) await restartServer?.();
    }
    await until(() => producer.noted().length >= ACCEPTED, 'all are accepted', PATIENCE);
    await producer.kill();
    const accepted = producer.noted();
    for (const consumer of consumers) {
      const missing = (seen = new Set(consumer.noted())) =>
        accepted.filter((name) => !seen.has(name));
      // Those that a killed consumer held are run one at a time, so wait for as long as any arrive.
      for (let left = Infinity; left > 0 && missing().length < left;) {
        left = missing().length;
        await until(() => missing().length === 0, 'all are delivered', 2000).catch(() => {});
      }
      expect(missing()).to.deep.equal([]);
    }
  });

  it('buries a message that kills its process, and none of those beside it', async () => {
    const { bus, place } = await registered(['wary']);
    const names = range(20).map(String);
    for (const name of [...names.slice(0, 10), 'poison', ...names.slice(10)])
      await bus.enqueue('job', name);
    const consumer = role(program, 'wary', place);
    let [deaths, dead] = [0, []];
    await until(
      async () => {
        if (consumer.hasDied()) await consumer.restart(deaths++);
        dead = await collect(bus.archive.list('dead'));
        return dead.length > 0 && new Set(consumer.noted()).size === names.length;
      },
      'all is settled',
      PATIENCE,
    );
    expect([dead.map(({ data }) => data), deaths]).to.deep.equal([['poison'], 3]);
  });
}

describe('after kill -9', function () {
  this.timeout(240_000);

  describe('SQLite', () =>
    survivesCrashes(() => {
      const place = join(scratchFolder(), 'crash.db');
      const db = new Database(place);
      db.exec('PRAGMA journal_mode = WAL');
      afterThis(() => db.close());
      return { place, store: sqliteStore(db) };
    }));

  describeWithNats('JetStream, whose server is killed too', () =>
    survivesCrashes(async () => {
      const broker = await startBroker();
      const restartServer = () => broker.kill().then(() => broker.start());
      return { place: broker.url, store: jetStreamStore(await broker.connect()), restartServer };
    }),
  );
});
