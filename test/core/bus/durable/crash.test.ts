import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { expect } from 'chai';
import Database from 'libsql';
import { jetStreamStore } from '../../../../stores/jetstream';
import { sqliteStore } from '../../../../stores/sqlite';
import { newBus } from '../../../support/bus';
import { afterThis } from '../../../support/cleanup';
import { collect, range, until } from '../../../support/expectations';
import { describeWithNats, startBroker, startCluster } from '../../../support/nats';
import { bundle, scratchFolder, start } from '../../../support/programs';
import { seeded } from '../../../support/proxy';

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
    restart: (signal?) => running.kill(signal).then(() => void (running = launch())),
  };
}

let program;

/** Returns a bus that does not run, after registering each name for its topics. */
async function registered(store, names) {
  const bus = newBus({ store, autoStart: false });
  for (const [durable, topics] of Object.entries(names)) {
    const subscription = bus.subscribe(topics, () => {}, { durable });
    await subscription.ready;
    subscription.dispose();
  }
  return bus;
}

function losesNothing(count, setUp) {
  it(`loses none of ${count} messages, while old and new selectors, restarts and kills overlap`, async () => {
    const { store, place, restartServer } = await setUp();
    const bus = await registered(store, { mail: ['job', 'extra'], stock: ['job'] });
    const random = seeded(6);
    const roles = ['producer', 'old', 'new', 'stock'].map((name) => role(program, name, place));
    const [producer, old, fresh, stock] = roles;
    const moments = range(12).map((n) => Math.floor((n + random()) * (count / 12)));
    for (const [n, moment] of moments.entries()) {
      await until(() => producer.noted().length >= moment, `${moment} are accepted`, PATIENCE);
      await roles[n % 4].restart(n % 3 === 1 ? 'SIGTERM' : 'SIGKILL');
      if (n % 5 === 4) await restartServer?.();
    }
    await until(() => producer.noted().length >= count, 'all are accepted', PATIENCE);
    await producer.kill();
    const accepted = producer.noted();
    const jobs = accepted.filter((name) => name.startsWith('job'));
    for (const [wanted, consumers] of [
      [accepted, [old, fresh]],
      [jobs, [stock]],
    ]) {
      const missing = (seen = new Set(consumers.flatMap((one) => one.noted()))) =>
        wanted.filter((name) => !seen.has(name));
      // Those that a killed consumer held are run one at a time, so wait for as long as any arrive.
      for (let left = Infinity; left > 0 && missing().length < left;) {
        left = missing().length;
        await until(() => missing().length === 0, 'all are delivered', 3000).catch(() => {});
      }
      expect(missing()).to.deep.equal([]);
    }
    expect(old.noted().filter((name) => !name.startsWith('job'))).to.deep.equal([]);
    expect([old.noted().length > 0, await collect(bus.archive.list('dead'))]).to.deep.equal([
      true,
      [],
    ]);
  });
}

function buriesPoison(setUp) {
  it('buries a message that kills its process, and none of those beside it', async () => {
    const { store, place } = await setUp();
    const bus = await registered(store, { wary: ['job'] });
    const names = range(20).map(String);
    for (const name of [...names.slice(0, 10), 'poison', ...names.slice(10)])
      await bus.enqueue('job', name);
    const consumer = role(program, 'wary', place);
    let [deaths, dead] = [0, []];
    await until(
      async () => {
        if (consumer.hasDied()) await consumer.restart(void deaths++);
        dead = await collect(bus.archive.list('dead'));
        return dead.length > 0 && new Set(consumer.noted()).size === names.length;
      },
      'all is settled',
      PATIENCE,
    );
    // The first death is not counted, since nothing shows which handlers had started.
    expect([dead.map(({ data }) => data), deaths]).to.deep.equal([['poison'], 3]);
  });
}

function sqlite() {
  const place = join(scratchFolder(), 'crash.db');
  const db = new Database(place);
  db.exec('PRAGMA journal_mode = WAL');
  afterThis(() => db.close());
  return { place, store: sqliteStore(db) };
}

async function oneServer() {
  const broker = await startBroker();
  const restartServer = () => broker.kill().then(() => broker.start());
  return { place: broker.url, store: jetStreamStore(await broker.connect()), restartServer };
}

async function cluster() {
  const brokers = await startCluster();
  const servers = brokers.map(({ url }) => url);
  const connections = await Promise.all(brokers.map((broker) => broker.connect({ servers })));
  // Three services start at once, and each finds no streams.
  const stores = connections.map((connection) => jetStreamStore(connection, { replicas: 3 }));
  await Promise.all(stores.map((store) => registered(store, { stock: ['job'] })));
  const { streams } = await jetstreamManager(connections[0], { timeout: 500 });
  const findLeader = async () => (await streams.info('callpost_queue')).cluster.leader;
  const leader = async (name?) => {
    await until(async () => (name = await findLeader().catch(() => {})), 'a leader', PATIENCE);
    return brokers.named(name);
  };
  let kills = 0;
  // Once, since each election takes seconds.
  async function restartServer() {
    if (kills++ > 0) return;
    const first = await leader();
    await first.kill();
    await until(async () => (await leader()) !== first, 'a new leader', PATIENCE);
    await first.start();
  }
  return { place: String(servers), store: stores[0], restartServer };
}

describe('after kill -9', function () {
  this.timeout(240_000);
  before(() => (program = bundle(join(__dirname, 'worker.ts'))));

  describe('SQLite', () => {
    losesNothing(10_000, sqlite);
    buriesPoison(sqlite);
  });

  describeWithNats('JetStream, whose server is killed too', () => {
    losesNothing(10_000, oneServer);
    buriesPoison(oneServer);
  });

  describeWithNats('JetStream on three servers, whose leader is killed too', () =>
    losesNothing(2000, cluster),
  );
});
