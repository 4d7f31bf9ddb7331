import type { Lease } from '../../async/lease';
import { CHUNK_BYTES, type StreamSource } from '../../async/stream-source';
import type { Codec, Encoded } from '../../codec/format';
import { isMoved } from '../../codec/transfer';
import { disconnected } from '../../errors/failures';
import type { MessagingError } from '../../errors/messaging-error';
import { Timer } from '../../util/timer';
import { CallTable } from '../flow/call-table';
import type { FrameBatcher } from '../flow/frame-batcher';
import { CALL_BYTES, type Account } from '../flow/memory';
import type { Host } from '../host';
import { errorReply, replyWithBlobs, type Asked } from '../inbound/replies';
import { control } from '../protocol';
import { ItemWriter } from './item-writer';
import { countOpen, type OpenStream } from './open-streams';

// A link that has not greeted by then may hold its replies until the whole request is sent.
const GREETING_PATIENCE_MS = 250;
// Until the far end has greeted, its `maxMessageBytes` is not known.
const UNGREETED_CHUNK_BYTES = 32 * 1024;
// What an item's text takes around its bytes.
const ITEM_OVERHEAD = 256;

interface SentStream extends Asked {
  readonly key: number;
  readonly source: StreamSource;
  /** Set once the stream is being read. */
  writer?: ItemWriter;
  /** Only for a stream in a result. */
  result?: { readonly callKey: number; readonly open: OpenStream; readonly lease: Lease };
}

/**
 * The streams of messages and results that this end sends over one link.
 *
 * A stream waits until its reader's first credit, is then read and sent, and leaves the table when it
 * has ended, when its reader cancels, or with its link. A message's stream also leaves with its call.
 * Where no credit can come, streams start by themselves, one after another.
 */
export class SentStreams {
  /** Encodes within the far end's limits. Undefined until that end has greeted. */
  codec: Codec | undefined;
  /** How many of the streams are in results. */
  results = 0;
  readonly #host: Host;
  readonly #batcher: FrameBatcher;
  readonly #onSettled: () => void;
  readonly #streams = new CallTable<SentStream>();
  #patience: Timer | undefined;

  constructor(host: Host, batcher: FrameBatcher, onSettled: () => void) {
    this.#host = host;
    this.#batcher = batcher;
    this.#onSettled = onSettled;
  }

  /** Takes the streams of a message that is leaving. */
  addOfMessage(sources: readonly StreamSource[], type: string): void {
    const streams = sources.map((source) => this.#add(source, type));
    if (!this.#host.settings.pacedByLink) return;
    this.#patience = new Timer(GREETING_PATIENCE_MS, () => {
      const hasGreeted = this.codec !== undefined;
      if (!hasGreeted) void this.#sendInOrder(streams);
    });
  }

  /** Takes the streams of a result that has been written. */
  addOfResult(
    sources: readonly StreamSource[],
    type: string,
    callKey: number,
    account: Account,
  ): void {
    const { memory, pacedByLink } = this.#host.settings;
    const streams = sources.map((source) => {
      const stream = this.#add(source, type);
      const open = countOpen(this.#host, type, (error) => this.#abort(stream, error));
      stream.result = { callKey, open, lease: memory.reserve(CALL_BYTES, account) };
      this.results++;
      return stream;
    });
    if (pacedByLink) void this.#sendInOrder(streams);
  }

  credit(key: unknown, count: number, window: unknown): void {
    const stream = this.#streams.get(key);
    if (stream && !stream.writer) void this.#send(stream, true);
    stream?.writer?.credit(count, window);
  }

  /** The reader wants no more. */
  cancel(key: unknown): void {
    const stream = this.#streams.get(key);
    stream?.source.release();
    if (stream) this.#remove(stream);
  }

  /** The caller has given up a call whose result was already on its way. */
  cancelResultOf(callKey: unknown): void {
    if (this.results === 0) return;
    for (const { key, result } of this.#streams.values())
      if (result?.callKey === callKey) this.cancel(key);
  }

  /** An attempt is over. The streams that it has not read stay whole, for a retry. */
  withdraw(sources: readonly StreamSource[], reason?: MessagingError): void {
    for (const source of sources) {
      const stream = this.#streams.get(source.key);
      if (!stream) continue;
      if (source.isUsed) source.release(reason);
      this.#remove(stream);
    }
  }

  /** Fails the streams of results, and tells their readers if the link is still open. */
  abortResults(why: string): void {
    if (this.results === 0) return;
    for (const stream of this.#streams.values())
      if (stream.result) this.#abort(stream, disconnected(stream.type, why));
  }

  #add(source: StreamSource, type: string): SentStream {
    const { key } = source;
    const stream = { key, wireId: `${key}`, isValueStream: true, type, source };
    this.#streams.add(stream);
    return stream;
  }

  async #sendInOrder(streams: SentStream[]): Promise<void> {
    for (const stream of streams)
      if (this.#streams.get(stream.key) && !stream.writer) await this.#send(stream, false);
  }

  async #send(stream: SentStream, needsCredit: boolean): Promise<void> {
    const { settings } = this.#host;
    const codec = this.codec ?? settings;
    const writer = (stream.writer = new ItemWriter(
      { ...stream, codec },
      this.#batcher,
      needsCredit,
    ));
    const push = (item: unknown) => {
      stream.result?.open.touch();
      return writer.push(item);
    };
    const fitting = Math.floor((codec.maxMessageBytes - ITEM_OVERHEAD) * 0.75);
    const limit = Math.min(fitting, this.codec ? CHUNK_BYTES : UNGREETED_CHUNK_BYTES);
    try {
      const limitOf = (chunk: Uint8Array) => (isMoved(chunk, codec) ? Infinity : limit);
      await stream.source.pipeTo({ started: true, push }, limitOf);
      this.#end(stream, { text: control('end', { stream: stream.key }) });
    } catch (error) {
      if (!this.#streams.get(stream.key)) return;
      const reply = errorReply(stream, error, codec, settings);
      this.#end(stream, await replyWithBlobs(stream, reply, codec));
    }
  }

  #abort(stream: SentStream, error: MessagingError): void {
    const { settings } = this.#host;
    stream.source.release(error);
    this.#end(stream, errorReply(stream, error, this.codec ?? settings, settings));
  }

  #end(stream: SentStream, end: Encoded): void {
    if (!this.#streams.get(stream.key)) return;
    this.#batcher.push(end);
    this.#remove(stream);
  }

  #remove(stream: SentStream): void {
    if (!this.#streams.delete(stream)) return;
    if (stream.result) {
      this.results--;
      stream.result.open.close();
      stream.result.lease.release();
      this.#onSettled();
    } else if (this.#streams.size === 0 && this.#patience) {
      this.#patience.stop();
      this.#batcher.flush();
      void this.#endOutput();
    }
  }

  async #endOutput(): Promise<void> {
    for (let clear; (clear = this.#batcher.whenClear());) await clear;
    this.#batcher.link?.endOfOutput?.();
  }
}
