import { CancelScope } from '../../core/async/cancel-scope';
import { MessagingError } from '../../core/errors/messaging-error';
import { textOf } from '../../core/util/text';
import { waitAtMost } from '../../core/util/timer';
import { toUtf8 } from '../../core/util/utf8';
import type { LinkEvents } from '../../core/wire/link';
import { FRAME_SLACK, type Settings } from '../../core/wire/settings';
import { nextChunk } from './body';
import { LineSplitter } from './lines';
import type { HttpResponse } from './response-link';

const NEWLINE = 0x0a;
const LINGER_MS = 2000;

/** The body of a request whose message holds streams: a greeting and a call, and then their items. */
export class IncomingBody {
  readonly #chunks: AsyncIterator<Uint8Array>;
  readonly #reading = new CancelScope();
  #linesOfCall = 2;
  /** What came after the call, in the same chunk. */
  #rest: Uint8Array | undefined;
  #onFed!: () => void;
  readonly #fed = new Promise<void>((resolve) => (this.#onFed = resolve));

  /** A body parser may have read the whole body already. */
  constructor(body: AsyncIterator<Uint8Array> | Uint8Array | string) {
    const whole = typeof body === 'string' ? toUtf8(body) : body;
    const chunks = ArrayBuffer.isView(whole) && [whole].values();
    this.#chunks = chunks
      ? { next: () => Promise.resolve(chunks.next()) }
      : (whole as AsyncIterator<Uint8Array>);
  }

  /** The chunks of the greeting and the call. */
  readonly call: AsyncIterator<Uint8Array> = {
    next: async () => {
      if (this.#linesOfCall === 0) return { done: true, value: undefined };
      const chunk = await this.#chunks.next();
      if (chunk.done) return chunk;
      for (let end = 0; (end = chunk.value.indexOf(NEWLINE, end) + 1) > 0;) {
        if (--this.#linesOfCall > 0) continue;
        this.#rest = chunk.value.subarray(end);
        return { value: chunk.value.subarray(0, end) };
      }
      return chunk;
    },
  };

  /** Passes on what follows the call, at the pace of the streams' readers. */
  feed(events: LinkEvents, settings: Settings): void {
    void this.#read(events, settings)
      .catch((error: unknown) => events.closed(textOf(error)))
      .then(this.#onFed);
  }

  /**
   * Makes a response wait a moment for the end of this body. To close a socket with unread bytes
   * resets it, and the client would lose its reply.
   */
  delaying(response: HttpResponse): HttpResponse {
    const endNow = (abruptly: boolean) => {
      this.#reading.cancel(new MessagingError('closed', 'the response has ended.'));
      response.end(abruptly);
    };
    const end = (abruptly: boolean) => {
      if (abruptly) endNow(abruptly);
      else void waitAtMost(LINGER_MS, this.#fed).then(() => endNow(false));
    };
    return { ...response, end };
  }

  async #read(events: LinkEvents, { maxMessageBytes, silenceTimeout }: Settings): Promise<void> {
    const lines = new LineSplitter();
    for (let bytes = this.#rest; bytes;) {
      events.arriving?.(bytes.length);
      const frame = lines.push(bytes);
      if (frame) events.frame(frame);
      if (lines.pending > maxMessageBytes + FRAME_SLACK)
        return events.closed('an item went past maxMessageBytes.');
      await events.caughtUp?.();
      const chunk = await nextChunk(this.#chunks, silenceTimeout, this.#reading);
      bytes = chunk.done ? undefined : chunk.value;
    }
    events.endOfInput?.();
  }
}
