import { expect } from 'chai';
import { heard } from '../../support/bus';
import { fakeClock } from '../../support/cleanup';
import { collect, range, until } from '../../support/expectations';
import { settle } from '../../support/memory-link';

const HOUR = 3_600_000;

/** Old and new code side by side on one store. */
export function deployCases({ can, open, busOn, states, gone, deadLetters, register }) {
  const topicsOf = async (name) =>
    (await (await open()).filters()).get(name)?.map((match) => match.name);

  it('leaves a topic to the process that selects it, whichever has registered last', async () => {
    const [fresh, old] = [await busOn({}, { autoStart: false }), await busOn()];
    const got = [];
    await fresh.subscribe(['placed', 'refunded'], (n) => got.push(n), { durable: 'd', retries: 0 })
      .ready;
    const oldGot = [];
    await old.subscribe('placed', (n) => oldGot.push(n), { durable: 'd', retries: 0 }).ready;
    for (const n of range(5)) await old.enqueue('refunded', n);
    await old.enqueue('placed', 'behind them');
    await until(() => oldGot.length === 1);
    fresh.start();
    await until(() => got.length === 5);
    expect(got).to.have.members(range(5));
    expect([oldGot, await deadLetters(old), old.errors, fresh.errors]).to.deep.equal([
      ['behind them'],
      [],
      [],
      [],
    ]);
  });

  it('leaves a topic that a newer process has added since it started', async () => {
    const old = await busOn();
    await old.subscribe('placed', () => {}, { durable: 'd' }).ready;
    const fresh = await busOn({}, { autoStart: false });
    const got = heard(fresh, ['placed', 'refunded'], { durable: 'd' });
    const { id } = await fresh.enqueue('refunded', 1);
    await gone(fresh, (await fresh.enqueue('placed', 2)).id);
    await until(async () => String(await states(old, id)) === 'd waiting');
    expect((await old.archive.find(id)).deliveries[0].attempts).to.equal(0);
    fresh.start();
    await until(() => got.length === 1);
  });

  it('buries what no process selects any more, and replays it without expiry', async () => {
    const [store, bus] = [await open(), await busOn()];
    await store.register(new Map([['d', [{ name: 'old', staleSince: Date.now() - 2 * HOUR }]]]));
    const { id } = await bus.enqueue('old', 1, { expiry: HOUR });
    const changed = bus.subscribe('new', () => expect.fail(), { durable: 'd' });
    expect(() => bus.subscribe('old', () => {}, { durable: 'd' })).to.throw(/another selector/);
    await until(() => bus.errors.length === 1);
    expect((await bus.archive.find(id)).deliveries[0]).to.include({ state: 'dead', attempts: 0 });
    expect([bus.errors[0].cause.code, await topicsOf('d')]).to.deep.equal(['no_handler', ['new']]);
    changed.dispose();
    bus.pause();
    await bus.archive.replay(id);
    expect((await store.find(id)).message.expiresAt).to.equal(undefined);
  });

  it('registers a name again that another bus removes while it is subscribed, and says so', async () => {
    const [worker, admin] = [await busOn(), await busOn()];
    const got = [];
    await worker.subscribe('n', (n) => got.push(n), { durable: 'd' }).ready;
    await admin.archive.removeDurable('d');
    await admin.enqueue('n', 1);
    const isTold = () =>
      worker.errors.some(({ message }) => /stopped collecting "n" for "d"/.test(message));
    await until(() => got.length === 1 && isTold());
  });

  it('changes nothing for a process that only reads', async () => {
    const service = await busOn({ keepFinished: HOUR });
    heard(service, 'n', { durable: 'd' });
    const { id } = await service.enqueue('n');
    await until(async () => (await service.archive.find(id)).state === 'done');
    await service.close();
    const script = await busOn();
    // The broker's clock is its own, and it would take 100 ms to wipe the record.
    const end = Date.now() + 150;
    await until(async () => (await deadLetters(script)) && Date.now() > end);
    await script.close();
    expect(
      (await collect((await open()).list('done'))).map(({ message }) => message.id),
    ).to.include(id);
  });

  if (!can.share) {
    return it('narrows a name as soon as its last wider subscription ends', async () => {
      const [wide, narrow] = [await busOn({}, { autoStart: false }), await busOn()];
      await wide.subscribe(['old', 'new'], () => {}, { durable: 'd' }).ready;
      await narrow.subscribe('new', () => {}, { durable: 'd' }).ready;
      const { id } = await narrow.enqueue('old');
      await wide.close();
      await until(async () => String(await states(narrow, id)) === 'd dead');
      expect(await topicsOf('d')).to.deep.equal(['new']);
    });
  }

  if (!can.schedule) return;

  it('keeps a topic for as long as a process selects it, and for a minute more', async () => {
    const clock = fakeClock();
    const pass = async (seconds) => {
      for (const _ of range(seconds / 2)) await settle(await clock.tickAsync(2000)).then(settle);
    };
    const [wide, narrow] = [
      await busOn({ pollInterval: 1000 }, { autoStart: false }),
      await busOn({ pollInterval: 1000 }),
    ];
    await wide.subscribe(['old', 'new'], () => {}, { durable: 'd' }).ready;
    await narrow.subscribe('new', () => {}, { durable: 'd' }).ready;
    const { id } = await narrow.enqueue('old');
    await pass(200);
    await wide.close();
    await pass(50);
    expect([await topicsOf('d'), await states(narrow, id)]).to.deep.equal([
      ['old', 'new'],
      ['d waiting'],
    ]);
    await pass(20);
    expect([await topicsOf('d'), await states(narrow, id)]).to.deep.equal([['new'], ['d dead']]);
  });

  it('narrows for processes that never live for a minute', async () => {
    const clock = fakeClock();
    await register(['old', 'new'], 'd');
    await register('new', 'd');
    expect(await topicsOf('d')).to.deep.equal(['old', 'new']);
    clock.tick(HOUR + 1);
    await register('new', 'd');
    expect(await topicsOf('d')).to.deep.equal(['new']);
  });
}
