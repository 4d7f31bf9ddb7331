// What two builds say to each other. Each end is written with the exports of its own build alone.
import { expect } from 'chai';
import { closing } from '../support/cleanup';
import { collect, deferred, range, rejection, until } from '../support/expectations';

export class Echo {
  constructor(readonly value?) {}
}
export class Fail {}
export class Inspect {}
export class Hold {}
export class Count {
  constructor(
    readonly to,
    readonly failAt?,
  ) {}
}
export class AskBack {}

class User {
  name = 'Ada';
}
class NotFound extends Error {
  key = 7;
}
const CLASSES = { User, NotFound };

export const VALUES = {
  json: [null, true, 1.5, 'line\nbreak 😀', { $cp: 1 }],
  numbers: [undefined, NaN, -Infinity, -0, -(2n ** 80n)],
  date: new Date(1e12),
  map: new Map([[{ key: 1 }, new Set([1n])]]),
  pattern: /a\/b+/giu,
  bytes: [new Uint8Array([1, 255]), new Float64Array(5000).fill(0.1)],
};

/** The serving end's handlers. `held` tells when a Hold has started, and when it was aborted. */
export function handlersOf(build) {
  const held = { started: deferred(), aborted: deferred() };
  const configuration = build
    .load()
    .Configurator.receiver()
    .classes(CLASSES)
    .message(Echo)
    .handle(({ value }) => value)
    .message(Fail)
    .handle(() => Promise.reject(new NotFound('No such user')))
    .message(Inspect)
    .handle((_, { headers, id, deadline }) => ({ headers, id, deadline }))
    .message(AskBack)
    .handle((_, { peer }) => peer.sender.submit(new Echo('back')))
    .message(Hold)
    .handle(async (_, { signal }) => {
      signal.addEventListener('abort', held.aborted.resolve);
      held.started.resolve();
      await held.aborted.promise;
    })
    .message(Count)
    .handle(async function* ({ to, failAt }) {
      for (const n of range(to)) yield n === failAt ? Promise.reject(new RangeError('Enough')) : n;
    });
  return { configuration, held };
}

/** Makes each kind of call from `sender`, which is of `build`, to the handlers above. */
export async function expectCalls(build, sender, held) {
  const { Configurator, MessagingError } = build.load();
  sender.configure(Configurator.sender().classes(CLASSES));
  expect(await sender.submit(new Echo(VALUES))).to.deep.equal(VALUES);
  expect(await sender.submit(new Echo(new User()))).to.be.instanceOf(User);
  const many = range(300);
  expect(await Promise.all(many.map((n) => sender.submit(new Echo(n))))).to.deep.equal(many);

  const seen = await sender.submit(new Inspect(), { headers: { locale: 'pt' }, timeout: 60_000 });
  expect(seen.headers).to.deep.equal({ locale: 'pt' });
  expect(seen.deadline - Date.now()).to.be.within(40_000, 61_000);

  const thrown = await rejection(sender.submit(new Fail()));
  expect(thrown).to.be.instanceOf(NotFound).and.include({ key: 7, message: 'No such user' });
  const refused = await rejection(sender.submit(new (class Unhandled {})()));
  expect(refused).to.be.instanceOf(MessagingError).and.include({ mayHaveRun: false });

  const controller = new AbortController();
  const holding = rejection(sender.submit(new Hold(), { signal: controller.signal }));
  await held.started.promise;
  controller.abort();
  expect(await holding).to.include({ code: 'cancelled', mayHaveRun: true });
  await held.aborted.promise;
}

/** Reads streams that are longer than a window, that fail, and that are left early. */
export async function expectStreams(sender) {
  expect(await collect(sender.stream(new Count(5000)))).to.deep.equal(range(5000));
  expect(await rejection(collect(sender.stream(new Count(9, 3))))).to.be.instanceOf(RangeError);
  const left = sender.stream(new Count(5000));
  expect((await left.next()).value).to.equal(0);
  await left.return();
  expect(await sender.submit(new Echo('after'))).to.equal('after');
}

/** A bus of `build`, and the options of a bridge that lets everything pass. */
export function busOf(build, name) {
  const { MessageBus, pattern } = build.load('/bus');
  const errors = [];
  const bus = closing(new MessageBus({ name, onError: (error) => errors.push(error) }));
  return { bus, errors, pattern, all: { in: pattern('>'), out: pattern('>') } };
}

/** Publishes both ways between two bridged buses. `synced()` waits for the bridge. */
export async function expectBridge(ends, synced) {
  const heard = ends.map(({ bus, pattern }) => {
    const list = [];
    const note = (data, { publisher, headers }) => publisher && list.push([data, headers]);
    bus.subscribe(pattern('news.*'), note);
    return list;
  });
  const jobs = [];
  ends[0].bus.subscribe('job', (job) => jobs.push(job), { group: 'workers' });
  await synced();
  for (const { bus } of ends)
    bus.publish(`news.${bus.name}`, VALUES, { headers: { by: bus.name } });
  for (const job of range(200)) ends[1].bus.publish('job', job);
  await until(() => heard.flat().length === 2 && jobs.length === 200);
  expect(heard).to.deep.equal(ends.map(({ bus }) => [[VALUES, { by: bus.name }]]).reverse());
  expect(jobs).to.deep.equal(range(200));
  expect(ends.flatMap(({ errors }) => errors)).to.deep.equal([]);
}
