import { join } from 'node:path';
import { expect } from 'chai';
import Database from 'libsql';
import { afterThis, closing } from '../support/cleanup';
import { collect, range, until } from '../support/expectations';
import { describeWithNats, startBroker } from '../support/nats';
import { scratchFolder } from '../support/programs';
import { VALUES } from './conversation';
import { releases, today } from './releases';

const KEEP = { keepFinished: 3_600_000 };
const HOUR = 3_600_000;

function busOn(build, store, options = {}) {
  const { MessageBus } = build.load('/bus');
  return closing(new MessageBus({ store, onError() {}, ...options }));
}

function listenTo(bus, topic, durable) {
  const list = [];
  const { ready } = bus.subscribe(topic, (data, { headers }) => list.push({ data, headers }), {
    durable,
  });
  return Object.assign(list, { ready });
}

/** Leaves a message in each state that every store has, and gives their ids. */
async function write(bus) {
  const enqueue = async (...args) => (await bus.enqueue(...args)).id;
  const state = async (id) => (await bus.archive.find(id))?.state;
  const work = bus.subscribe(
    'jobs',
    (data) => (data === 'dead' ? Promise.reject(new RangeError('Broken')) : undefined),
    { durable: 'work.eu', retries: 0 },
  );
  const [done, dead] = [
    await enqueue('jobs', 'done', { key: 'taken' }),
    await enqueue('jobs', 'dead'),
  ];
  await until(async () => (await state(done)) === 'done' && (await state(dead)) === 'dead');
  work.dispose();
  bus.pause();
  await enqueue('jobs', VALUES, { headers: { locale: 'pt' } });
  for (const n of range(50)) await enqueue('jobs', n);
  await enqueue('unheard', 'unclaimed');
  return { done, dead };
}

async function expectWhole(bus, { done, dead }) {
  const [letter, ...otherLetters] = await collect(bus.archive.list('dead'));
  expect([letter.id, letter.data, otherLetters]).to.deep.equal([dead, 'dead', []]);
  expect(letter.deliveries[0]).to.include({ durable: 'work.eu', attempts: 1 });
  expect(letter.deliveries[0].error)
    .to.be.instanceOf(RangeError)
    .and.include({ message: 'Broken' });
  expect((await collect(bus.archive.list('done'))).map(({ id }) => id)).to.deep.equal([done]);
  expect((await bus.enqueue('jobs', 'again', { key: 'taken' })).isDuplicate).to.equal(true);

  const [jobs, late] = [listenTo(bus, 'jobs', 'work.eu'), listenTo(bus, 'unheard', 'late')];
  expect(await bus.archive.replay(dead)).to.equal(true);
  await until(() => jobs.length === 52 && late.length === 1, 'all have arrived', 8000);
  expect(jobs.map(({ data }) => data)).to.have.deep.members([VALUES, ...range(50), 'dead']);
  expect(jobs.find(({ data }) => data.map).headers).to.deep.equal({ locale: 'pt' });
  expect(late[0].data).to.equal('unclaimed');
}

/** Each release takes the other's messages and retries, and a selector that the older one overwrites comes back. */
async function expectShared(old, fresh) {
  const runs = [];
  const handler = (n) => {
    const isFirst = !runs.includes(n);
    runs.push(n);
    if (isFirst) throw new Error('Once');
  };
  const options = { durable: 'work', retries: 1, backoff: { delay: 0 } };
  await fresh.subscribe(['jobs', 'extra'], handler, options).ready;
  const oldSubscription = old.subscribe('jobs', handler, options);
  await oldSubscription.ready;
  for (const n of range(40)) await [old, fresh][n % 2].enqueue('jobs', n);
  await until(() => runs.length === 80, 'each has run twice', 8000);
  oldSubscription.dispose();
  const late = listenTo(old, 'late', 'late');
  await late.ready;
  await fresh.enqueue('late', 1);
  await until(() => late.length === 1);
  await old.close();
  await fresh.enqueue('extra', 'extra');
  await until(() => runs.length === 82, 'the selector is back', 8000);
  expect(await collect(fresh.archive.list('dead'))).to.deep.equal([]);
}

for (const release of releases) {
  describe(`what ${release.name} has stored opens whole`, function () {
    this.timeout(60_000);

    function sqlite() {
      const file = join(scratchFolder(), 'bus.db');
      return (build) => {
        const db = new Database(file);
        afterThis(() => db.close());
        return busOn(build, build.load('/sqlite').sqliteStore(db, KEEP));
      };
    }

    it('in SQLite', async () => {
      const open = sqlite();
      const writer = open(release);
      const ids = await write(writer);
      await writer.close();
      await expectWhole(open(today), ids);
    });

    it('in SQLite, with its priorities, delays and repeats', async () => {
      const open = sqlite();
      const writer = open(release);
      writer.pause();
      await listenTo(writer, ['jobs', 'tick'], 'work').ready;
      await writer.enqueue('jobs', 'plain');
      await writer.enqueue('jobs', 'urgent', { priority: 5 });
      const delayed = await writer.enqueue('jobs', 'delayed', { delay: HOUR });
      await writer.enqueue('tick', 'tick', { repeat: 20 });
      await writer.close();

      const reader = open(today);
      const list = listenTo(reader, ['jobs', 'tick'], 'work');
      await until(() => list.length >= 4);
      expect(list.slice(0, 4).map(({ data }) => data)).to.deep.equal([
        'urgent',
        'plain',
        'tick',
        'tick',
      ]);
      expect(await reader.archive.find(delayed.id)).to.include({
        state: 'waiting',
        data: 'delayed',
      });
    });

    it('in SQLite, which it can go on sharing', () => {
      const open = sqlite();
      return expectShared(open(release), open(today));
    });

    it('in SQLite, where a message that it drops reaches nobody', async () => {
      const open = sqlite();
      const [old, fresh, list] = [open(release), open(today), []];
      fresh.pause();
      fresh.subscribe(['jobs', 'spare'], (data) => list.push(data));
      await Promise.all(['a', 'b'].map((name) => listenTo(fresh, 'jobs', name).ready));
      await listenTo(fresh, 'spare', 'removed').ready;
      for (const key of ['dropped', 'dropped for a']) await fresh.enqueue('jobs', key, { key });
      await fresh.enqueue('spare', 'of a removed name');
      await old.archive.drop('dropped');
      await old.archive.drop('dropped for a', 'a');
      await old.archive.removeDurable('removed');
      fresh.resume();
      await fresh.close();
      expect(list).to.deep.equal(['dropped for a', 'of a removed name']);
    });

    describeWithNats('in JetStream', () => {
      it('which it can go on sharing', async () => {
        const connection = await (await startBroker()).connect();
        const open = (build) =>
          busOn(build, build.load('/jetstream').jetStreamStore(connection, KEEP));
        await expectShared(open(release), open(today));
      });

      it('after a restart of the broker too', async () => {
        const broker = await startBroker();
        const open = (build, connection) =>
          busOn(build, build.load('/jetstream').jetStreamStore(connection, KEEP));
        const connection = await broker.connect();
        const writer = open(release, connection);
        const ids = await write(writer);
        await writer.close();
        await connection.drain();
        await broker.kill('SIGTERM');
        await broker.start();
        await expectWhole(open(today, await broker.connect()), ids);
      });
    });
  });
}
