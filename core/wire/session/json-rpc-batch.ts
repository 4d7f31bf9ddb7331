import type { Codec, Encoded } from '../../codec/format';
import { textDecoder, toUtf8 } from '../../util/utf8';
import type { Backlog } from '../flow/memory';
import { faultReply } from '../inbound/replies';
import type { ReplyWriter } from '../inbound/served-call';

const LONG_REPLY = 1024;

/** Gathers the replies to a plain client's batch in the order of its requests, since some clients match them by position. */
export class BatchReplies {
  readonly #codec: Codec;
  readonly #backlog: Backlog;
  readonly #onComplete: (reply: Encoded) => void;
  /** A long reply waits as bytes, outside the heap. */
  readonly #replies: (string | Uint8Array)[] = [];
  #missing: number;
  #length = 0;

  constructor(
    expected: number,
    codec: Codec,
    backlog: Backlog,
    onComplete: (reply: Encoded) => void,
  ) {
    this.#missing = expected;
    this.#codec = codec;
    this.#backlog = backlog;
    this.#onComplete = onComplete;
  }

  /** Keeps the next place, and returns the writer that fills it. */
  reserve(id: string): ReplyWriter {
    const place = this.#replies.push('') - 1;
    return { push: ({ text }) => this.#fill(place, id, text) };
  }

  /** The link has gone, so the batch will never be complete. */
  discard(): void {
    this.#replies.length = 0;
    this.#backlog.set(0);
  }

  #fill(place: number, id: string, text: string): void {
    if (this.#replies.length === 0) return;
    const { maxMessageBytes } = this.#codec;
    if (this.#length + text.length > maxMessageBytes) {
      const message = `The batch's replies go past maxMessageBytes (${maxMessageBytes}).`;
      text = faultReply({ wireId: id, type: '' }, { code: 'too_large', message }, this.#codec).text;
    }
    this.#length += text.length;
    this.#replies[place] = text.length < LONG_REPLY ? text : toUtf8(text);
    // These replies wait for a handler and not for the peer, which therefore cannot stall.
    if (--this.#missing > 0) return this.#backlog.set(this.#length, Infinity);
    const texts = this.#replies.map((one) =>
      typeof one === 'string' ? one : textDecoder().decode(one),
    );
    this.discard();
    this.#onComplete({ text: `[${texts.join(',')}]` });
  }
}
