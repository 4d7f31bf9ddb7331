import { expect } from 'chai';
import { Retry, transfer } from '../../../index';
import { collect, deferred, failure, range, rejection, until } from '../../support/expectations';
import {
  Download,
  Sample,
  SampleAgain,
  Shout,
  Upload,
  UploadMany,
  digest,
  digestOf,
  readerOf,
  sourceOf,
} from '../files';
import { Echo, Unhandled } from '../service';

const needs = ['encodes'];
const released = (source) => until(() => source.isReleased, 'the source is released');
const PAST_A_WINDOW = { chunks: 24, size: 60_000 };

/** Waits until `count()` has stopped growing, with calls answered meanwhile, and gives it. */
async function atRest(sender, count) {
  for (let before = -1, calm = 0; ;) {
    await sender.submit(new Echo());
    const now = await count();
    calm = now === before ? calm + 1 : 0;
    if (calm === 10) return now;
    before = now;
  }
}

export const files = {
  async 'carries a Blob and a File in a message and a result'({ sender }) {
    const bytes = Uint8Array.from(range(5000));
    const details = { name: 'a "b"\n.bin', lastModified: 7 };
    // Node 18, and so Electron's main process, has no File.
    const file = globalThis.File
      ? new File([bytes], details.name, { type: 'image/png', ...details })
      : Object.assign(new Blob([bytes], { type: 'image/png' }), details);
    const value = { file, blobs: new Set([new Blob(['$&']), new Blob([])]), bytes };
    const back = await sender.submit(new Echo(value));
    expect(back.file).to.be.instanceOf(file.constructor);
    expect([back.file.name, back.file.type, back.file.lastModified]).to.eql([
      file.name,
      'image/png',
      7,
    ]);
    expect(new Uint8Array(await back.file.arrayBuffer())).to.deep.equal(bytes);
    expect(await Promise.all([...back.blobs].map((blob) => blob.text()))).to.eql(['$&', '']);
    expect(back.bytes).to.deep.equal(bytes);
    expect([...(await sender.submit(new Echo(transfer(Uint16Array.of(1, 2)))))]).to.eql([1, 2]);
  },

  'carries streams both ways, each as its kind, past maxMessageBytes': {
    receiverOptions: { maxMessageBytes: 100_000 },
    async run({ sender }) {
      const sources = [
        { kind: 'web', chunks: 2, size: 700_000 },
        { kind: 'iterator', chunks: 1500, size: 3 },
        { kind: 'web', chunks: 0 },
      ];
      const { files } = await sender.submit(new Download({ sources }));
      for (const [index, options] of sources.entries()) {
        const [isWeb, sum] = [options.kind === 'web', await digestOf(options)];
        expect(files[index] instanceof ReadableStream).to.equal(isWeb);
        expect(await digest(files[index])).to.deep.equal(sum);
        const body = sourceOf(options).stream;
        expect(await sender.submit(new Upload({ body }))).to.deep.equal({ isWeb, ...sum });
      }
    },
  },

  async "lets a value's streams be read together, or in any order"({ sender }) {
    const sum = await digestOf(PAST_A_WINDOW);
    for (const order of [undefined, [1, 0]]) {
      const bodies = range(2).map(() => sourceOf(PAST_A_WINDOW).stream);
      expect(await sender.submit(new UploadMany({ bodies, order }))).to.deep.equal([sum, sum]);
    }
    const { files } = await sender.submit(
      new Download({ sources: [PAST_A_WINDOW, PAST_A_WINDOW] }),
    );
    expect([await digest(files[1]), await digest(files[0])]).to.deep.equal([sum, sum]);
  },

  async 'is duplex, where the message of a stream holds one'({ sender }) {
    let answered = deferred();
    async function* words() {
      for (const word of ['rpc.cancel', 'b', 'c']) {
        yield word;
        await answered.promise;
        answered = deferred();
      }
    }
    const heard = [];
    for await (const word of sender.stream(new Shout({ words: words() }))) {
      heard.push(word);
      answered.resolve();
    }
    expect(heard).to.deep.equal(['RPC.CANCEL', 'B', 'C']);
  },

  'holds a bounded window of an endless source whose reader has stopped, and releases it': {
    needs,
    async run({ sender, far, can }) {
      const source = sourceOf({ size: 100_000 });
      const controller = new AbortController();
      const sample = new Sample({ body: source.stream, count: 1, then: 'wait' });
      const pending = sender.submit(sample, { signal: controller.signal });
      await far.saw('sampled');
      expect(await atRest(sender, () => source.pulled)).to.be.below(30);
      controller.abort();
      await failure(pending, 'cancelled');
      await released(source);

      const { files } = await sender.submit(new Download({ sources: [{ size: 100_000 }] }));
      const reader = readerOf(files[0]);
      await reader.next();
      expect(await atRest(sender, () => far.pulled())).to.be.below(can.pacedByLink ? 400 : 30);
      await reader.return();
      await far.saw('released');
    },
  },

  async "passes a source's error to its reader, after the chunks before it"({ sender, far }) {
    const body = sourceOf({ failAt: 3 }).stream;
    expect(await rejection(sender.submit(new Upload({ body })))).to.be.instanceOf(RangeError);
    await far.saw('read failed: Failed at 3');
    const { files } = await sender.submit(new Download({ sources: [{ failAt: 2 }] }));
    const reader = readerOf(files[0]);
    expect([(await reader.next()).value[0], (await reader.next()).value[0]]).to.eql([0, 1]);
    for (const _ of range(2))
      expect((await rejection(reader.next())).message).to.eql('Failed at 2');
  },

  "releases a message's stream however its call ends, and fails a later read": {
    needs,
    async run({ sender, far }) {
      const aborted = { signal: AbortSignal.abort() };
      for (const [messageOf, options] of [
        [(body) => new Sample({ body, count: 0, then: 'return' })],
        [(body) => new Sample({ body, count: 1, then: 'return' })],
        [(body) => new Sample({ body, count: 1, then: 'wait' }), { timeout: 50 }],
        [(body) => new Upload({ body }), aborted],
        [(body) => new Upload({ body, bad: () => {} })],
        [(body) => Object.assign(new Unhandled(), { body })],
      ]) {
        const source = sourceOf({ stallAt: 2 });
        await sender.submit(messageOf(source.stream), options).catch(() => {});
        await released(source);
        await failure(
          sender.submit(new Upload({ body: source.stream })),
          'invalid',
          /message.body/,
        );
      }
      await far.saw('read after the call: cancelled');

      const left = sourceOf({ kind: 'iterator' });
      const pending = sender.submit(new Sample({ body: left.stream, count: 2, then: 'leave' }));
      await released(left);
      await Promise.all([sender.close(), failure(pending, 'closed')]);
    },
  },

  "releases a result's stream that is cancelled unread, or that comes after a cancel": {
    needs,
    async run({ sender, far }) {
      const { files } = await sender.submit(new Download({ sources: [{ stallAt: 0 }] }));
      await files[0].cancel();
      await far.saw('released');
      const controller = new AbortController();
      const late = new Download({ sources: [{}], isLate: true });
      const pending = sender.submit(late, { signal: controller.signal });
      await far.saw('opened', 2);
      controller.abort();
      await failure(pending, 'cancelled');
      await far.saw('released', 2);
    },
  },

  async 'is not retried once its stream has been read'({ sender, far }) {
    const failing = { count: 1, then: 'return', failures: 9 };
    await rejection(sender.submit(new SampleAgain({ body: sourceOf().stream, ...failing })));
    sender.use(Retry(3));
    const error = await rejection(
      sender.submit(new Sample({ body: sourceOf().stream, ...failing })),
    );
    expect(error.message).to.equal('Failure 2');
    expect(await far.count('sampling')).to.equal(2);
  },

  'is retried while its stream is unread': {
    needs,
    async run({ sender }) {
      sender.use(Retry(3));
      const body = sourceOf({ chunks: 3 }).stream;
      const sum = await sender.submit(new Sample({ body, count: 0, then: 'return', failures: 2 }));
      expect(sum).to.deep.equal(await digestOf({ chunks: 3 }));
    },
  },

  'drops the least recently read stream, past maxOpenStreams': {
    needs: ['limits'],
    receiverOptions: { maxOpenStreams: 2 },
    async run({ sender, far }) {
      const open = async () =>
        (await sender.submit(new Download({ sources: [{ stallAt: 0 }] }))).files[0];
      const [first, ...rest] = [await open(), await open(), await open()];
      await failure(digest(first), 'overloaded', /maxOpenStreams \(2\)/);
      await until(async () => (await far.count('released')) === 1);
      await Promise.all(rest.map((stream) => stream.cancel()));
    },
  },

  'lets a download finish while its receiver closes, and fails one that outlasts the timeout': {
    needs: ['limits'],
    receiverOptions: { maxTotalBytes: 2 ** 20 },
    senderOptions: { maxTotalBytes: 2 ** 20 },
    async run({ sender, far }) {
      const open = async (options) =>
        (await sender.submit(new Download({ sources: [options] }))).files[0];
      const [short, stalled] = [await open({ chunks: 5 }), await open({ stallAt: 1 })];
      const cut = failure(digest(stalled), 'disconnected');
      const closing = far.close(60_000);
      expect(await digest(short)).to.deep.equal(await digestOf({ chunks: 5 }));
      await Promise.all([far.close(0), closing]);
      expect((await cut).mayHaveRun).to.equal(true);
      await far.saw('released', 2);
    },
  },

  'refuses a stream in an item, and a Blob past maxMessageBytes': {
    needs: ['limits'],
    senderOptions: { maxMessageBytes: 20_000 },
    async run({ sender }) {
      const blob = new Blob([new Uint8Array(20_001)]);
      await failure(sender.submit(new Echo(blob)), 'too_large', /message.value.*stream\(\)/);
      async function* words() {
        yield { inner: sourceOf().stream };
      }
      const nested = collect(sender.stream(new Shout({ words: words() })));
      await failure(nested, 'invalid', /item.inner" is a stream/);
    },
  },
};
