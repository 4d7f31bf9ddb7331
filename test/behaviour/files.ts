// The messages and handlers for streams as values. Nothing here uses Node.
import { Configurator, Retry, defineCall, defineStream } from '../../index';

/** A stream that knows how far it was read. Chunk `n` is filled with the byte `n`. */
export function sourceOf(
  { kind = 'web', chunks = Infinity, size = 1000, failAt, stallAt } = {},
  onRelease?,
) {
  const source = { pulled: 0, isReleased: false, stream: undefined };
  const release = () => {
    if (!source.isReleased) onRelease?.();
    source.isReleased = true;
  };
  const next = async () => {
    const index = source.pulled++;
    if (index === stallAt) await new Promise(() => {});
    if (index === failAt || index === chunks) release();
    if (index === failAt) throw new RangeError(`Failed at ${index}`);
    return index === chunks
      ? { done: true }
      : { done: false, value: new Uint8Array(size).fill(index) };
  };
  const pull = async (controller) => {
    const { done, value } = await next();
    if (done) controller.close();
    else controller.enqueue(value);
  };
  source.stream =
    kind === 'web'
      ? new ReadableStream({ pull, cancel: release }, { highWaterMark: 0 })
      : {
          next,
          return: async () => (release(), { done: true }),
          [Symbol.asyncIterator]: () => source.stream,
        };
  return source;
}

/** Electron 25's web streams are not async iterables. */
export function readerOf(stream) {
  if (!stream.getReader) return stream[Symbol.asyncIterator]();
  const reader = stream.getReader();
  return { next: () => reader.read(), return: () => reader.cancel() };
}

/** Reads a stream of bytes to its end. The hash depends on their order, but not on their chunks. */
export async function digest(stream) {
  const sum = { length: 0, hash: 0 };
  for (let reader = readerOf(stream), step; !(step = await reader.next()).done;) {
    const { value } = step;
    for (let at = (997 - (sum.length % 997)) % 997; at < value.length; at += 997)
      sum.hash = (Math.imul(sum.hash, 31) + value[at]) | 0;
    sum.length += value.length;
  }
  return sum;
}

export const digestOf = (options) => digest(sourceOf(options).stream);

export const Upload = defineCall('files.upload');
export const UploadMany = defineCall('files.upload-many');
/** Reads some chunks, and then leaves, returns, throws or waits. */
export const Sample = defineCall('files.sample');
export const SampleAgain = defineCall('files.sample-again');
export const Download = defineCall('files.download');
export const Shout = defineStream('files.shout');

/** Handles the messages above, and tells `log` what happens. */
export class FileService {
  sources = [];
  #log;
  #runs = 0;

  constructor(log) {
    this.#log = log;
  }

  configuration() {
    return Configurator.receiver()
      .message(Upload)
      .handle(async ({ body }) => ({ isWeb: !!body.getReader, ...(await this.#digest(body)) }))
      .message(UploadMany)
      .handle(async ({ bodies, order }) => {
        if (!order) return Promise.all(bodies.map(digest));
        const sums = [];
        for (const index of order) sums[index] = await digest(bodies[index]);
        return sums;
      })
      .message(Sample)
      .handle(this.#sample)
      .message(SampleAgain)
      .intercept(Retry(3))
      .handle(this.#sample)
      .message(Download)
      .handle(async ({ sources, isLate }, { signal }) => {
        const made = sources.map((options) => sourceOf(options, () => this.#log('released')));
        this.sources = made;
        this.#log('opened');
        if (isLate) await new Promise((resolve) => signal.addEventListener('abort', resolve));
        return { files: made.map(({ stream }) => stream) };
      })
      .message(Shout)
      .handle(async function* ({ words }) {
        for await (const word of words) yield word.toUpperCase();
      });
  }

  async #digest(body) {
    this.#log('reading');
    try {
      return await digest(body);
    } catch (error) {
      this.#log(`read failed: ${error.code ?? error.message}`);
      throw error;
    }
  }

  #sample = async ({ body, count, then, failures = 0 }, { signal }) => {
    this.#log('sampling');
    const reader = count > 0 || then !== 'return' ? readerOf(body) : undefined;
    for (let n = 0; n < count; n++) await reader.next();
    if (++this.#runs <= failures) throw new Error(`Failure ${this.#runs}`);
    if (then === 'leave') await reader.return();
    this.#log('sampled');
    if (then !== 'return')
      await new Promise((resolve) => signal.addEventListener('abort', resolve));
    else if (count > 0) void this.#readOn(reader);
    else if (failures > 0) return digest(body);
  };

  async #readOn(reader) {
    try {
      while (!(await reader.next()).done);
    } catch (error) {
      this.#log(`read after the call: ${error.code}`);
    }
  }
}
