import type { RemoteStream } from '../../async/remote-stream';
import type { Encoded, Slot } from '../../codec/format';
import { disconnected } from '../../errors/failures';
import type { MessagingError } from '../../errors/messaging-error';
import type { FrameBatcher } from '../flow/frame-batcher';
import type { Account } from '../flow/memory';
import { thrownIn } from '../inbound/replies';
import { control } from '../protocol';
import type { Settings } from '../settings';
import { LinkPacing } from './link-pacing';
import { ReceivedStream, type StreamLink } from './received-stream';

type Fields = Record<string, unknown>;

/** The streams of messages and results that are arriving over one link. */
export class ReceivedStreams implements StreamLink {
  readonly settings: Settings;
  readonly account: Account;
  readonly #batcher: FrameBatcher;
  readonly #onSettled: () => void;
  readonly #streams = new Map<unknown, ReceivedStream>();
  readonly #pacing: LinkPacing | undefined;

  constructor(settings: Settings, account: Account, batcher: FrameBatcher, onSettled: () => void) {
    this.settings = settings;
    this.account = account;
    this.#batcher = batcher;
    this.#onSettled = onSettled;
    if (settings.pacedByLink)
      this.#pacing = new LinkPacing(settings, this.#streams, this.fail.bind(this));
  }

  get size(): number {
    return this.#streams.size;
  }

  /** Returns undefined if the id is taken. */
  open(key: number, isWeb: boolean, slot: Slot): RemoteStream | undefined {
    if (this.#streams.has(key)) return undefined;
    const stream = new ReceivedStream(key, isWeb, slot, this);
    this.#streams.set(key, stream);
    return stream.remote;
  }

  item({ stream: key, item }: Fields, line: Encoded): void {
    const stream = this.#streams.get(key);
    if (!stream) return;
    try {
      stream.push(item, line);
      this.#pacing?.pushed(stream);
    } catch (problem) {
      this.fail(key, () => problem as MessagingError);
    }
  }

  end(params: Fields, line: Encoded): void {
    const stream = this.#streams.get(params.stream);
    if (!stream) return this.#pacing?.skippedHasEnded(params.stream);
    try {
      const hasFailed = 'error' in params;
      stream.end(
        hasFailed ? { error: thrownIn(params.error, line, this.settings, stream) } : undefined,
      );
    } catch (error) {
      stream.end({ error });
    }
    this.#remove(stream);
  }

  /** Fails one stream for something that the far end sent for it. */
  fail(key: unknown, errorFor: (type: string) => MessagingError): void {
    const stream = this.#streams.get(key);
    if (!stream) return;
    stream.end({ error: errorFor(stream.type) });
    this.#cancel(stream);
  }

  /** No further frame will come. */
  abandon(why: string): void {
    for (const stream of this.#streams.values()) {
      stream.end({ error: disconnected(stream.type, why) });
      this.#remove(stream);
    }
  }

  /** Where the link does the pacing: resolves when it may be read on. Undefined if it may be now. */
  caughtUp(): Promise<void> | undefined {
    return this.#pacing?.caughtUp();
  }

  credit({ key }: ReceivedStream, count: number, window: number): void {
    this.#batcher.push({ text: control('credit', { stream: key, count, window }) });
  }

  onRead(): void {
    this.#pacing?.onRead();
  }

  onOver(stream: ReceivedStream): void {
    // A stream that has only ended with its call stays whole at the far end, for a retry.
    if (stream.remote.isUsed) this.#cancel(stream);
    else this.#remove(stream);
  }

  #cancel(stream: ReceivedStream): void {
    if (!stream.isOpen) return;
    this.#batcher.push({ text: control('cancel', { stream: stream.key }) });
    this.#pacing?.skip(stream);
    this.#remove(stream);
  }

  #remove(stream: ReceivedStream): void {
    if (!stream.isOpen) return;
    stream.isOpen = false;
    this.#streams.delete(stream.key);
    this.#pacing?.removed();
    this.#onSettled();
  }
}
