// Whatever ends a call with streams, and whenever: both ends settle, each source is released, and a
// stream that was cut short never looks complete.
import { expect } from 'chai';
import fc from 'fast-check';
import { Configurator, Retry, Timeout, defineCall, defineStream } from '../../../../index';
import { readerOf, sourceOf } from '../../../behaviour/files';
import { handDriven, settle } from '../../../support/memory-link';

const Swap = defineCall('swap');
const Mirror = defineStream('mirror');

const upTo = (max) => fc.integer({ min: 0, max });
const sometimes = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const seldom = (arbitrary) => fc.oneof({ arbitrary: fc.constant(undefined), weight: 4 }, arbitrary);
const flow = fc.record({
  kind: fc.constantFrom('web', 'iterator'),
  chunks: upTo(8),
  size: fc.constantFrom(1, 2000, 300_000),
  failAt: seldom(upTo(8)),
  leaveAt: seldom(upTo(8)),
});
const FAULTS = ['drop', 'cancel', 'close the sender', 'close the receiver', 'throw'];
const plans = fc.record({
  isDuplex: fc.boolean(),
  hasInterceptors: fc.boolean(),
  isTight: fc.boolean(),
  up: flow,
  down: flow,
  fault: sometimes(fc.record({ kind: fc.constantFrom(...FAULTS), step: upTo(24) })),
  directions: fc.array(fc.constantFrom('up', 'down'), { minLength: 24, maxLength: 24 }),
});

/** Reads as `flow` says, and notes how that ended. */
async function read(reader, { leaveAt }, note) {
  Object.assign(note, { state: 'reading', length: 0 });
  try {
    for (let count = 0; ; count++) {
      if (count === leaveAt) return void (await reader.return(), (note.state = 'left'));
      const { done, value } = await reader.next();
      if (done) return void (note.state = 'complete');
      note.length += value.length;
    }
  } catch {
    note.state = 'failed';
  }
}

async function play({ isDuplex, hasInterceptors, isTight, up, down, fault, directions }) {
  const limits = isTight ? { maxTotalBytes: 2 ** 20 } : {};
  const { sender, receiver, wire, errors } = handDriven({
    senderOptions: { reconnect: false, ...limits },
    receiverOptions: limits,
  });
  const [upload, download, sources] = [{}, {}, [sourceOf(up)]];
  const controller = new AbortController();
  let failHandler;
  const thrown = new Promise((_, reject) => (failHandler = () => reject(new Error('Thrown'))));
  thrown.catch(() => {});
  const handle = async ({ body }) => {
    await Promise.race([read(readerOf(body), up, upload), thrown]);
    return sources[sources.push(sourceOf(down)) - 1].stream;
  };
  receiver.configure(
    Configurator.receiver()
      .message(Swap)
      .handle(async (message) => ({ body: await handle(message) }))
      .message(Mirror)
      .handle(async function* (message) {
        const reader = readerOf(await handle(message));
        yield* { [Symbol.asyncIterator]: () => reader };
      }),
  );
  if (hasInterceptors) sender.use(Retry(1));
  if (hasInterceptors) receiver.use(Timeout(60_000));

  const [fields, options] = [{ body: sources[0].stream }, { signal: controller.signal }];
  if (isDuplex)
    void read(
      sender.stream(new Mirror(fields), options),
      { leaveAt: down.leaveAt || undefined },
      download,
    );
  else {
    download.state = 'reading';
    const needsOptions = fault?.kind === 'cancel';
    sender.submit(new Swap(fields), needsOptions ? options : undefined).then(
      ({ body }) => read(readerOf(body), down, download),
      () => (download.state = 'failed'),
    );
  }
  const cause = {
    drop: () => wire.drop(),
    cancel: () => controller.abort(),
    'close the sender': () => sender.close(),
    'close the receiver': () => receiver.close({ timeout: 0 }),
    throw: failHandler,
  };
  for (let step = 0, quiet = 0; quiet < 4; step++) {
    await settle();
    if (step === fault?.step) void cause[fault.kind]();
    const [link] = wire.links;
    const waiting = ['up', 'down'].filter((direction) => link[direction].length > 0);
    if (waiting.length > 0) wire.deliver(waiting.length > 1 ? directions[step % 24] : waiting[0]);
    else if (link.isClosed) wire.drop();
    quiet = waiting.length > 0 || step <= fault?.step ? 0 : quiet + 1;
  }

  expect([upload.state, download.state]).not.to.include('reading');
  expect(sources.map(({ isReleased }) => isReleased)).not.to.include(false);
  for (const [{ state, length }, { chunks, size, failAt }] of [
    [upload, up],
    [download, down],
  ]) {
    if (state === 'complete') expect([length, failAt <= chunks]).to.eql([chunks * size, false]);
  }
  if (!fault && !(down.failAt <= down.chunks)) expect(download.state).not.to.equal('failed');
  expect(errors).to.deep.equal([]);
  await Promise.all([sender.close(), receiver.close({ timeout: 0 })]);
  return [upload.state, download.state];
}

describe('streams in a message and its result', () => {
  it('settle, are released and never look complete, wherever they are cut short', async () => {
    const endings = new Set();
    const holds = async (plan) => void endings.add(`${await play(plan)}`);
    await fc.assert(fc.asyncProperty(plans, holds), {
      seed: Number(process.env.SEED ?? 15),
      numRuns: Number(process.env.RUNS ?? 250),
    });
    expect([...endings]).to.include.members([
      'complete,complete',
      'failed,failed',
      'complete,failed',
      'left,complete',
    ]);
  });
});
