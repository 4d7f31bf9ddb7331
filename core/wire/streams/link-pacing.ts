import { Wakeup } from '../../async/wakeup';
import { MessagingError } from '../../errors/messaging-error';
import { quote } from '../../util/text';
import { Timer } from '../../util/timer';
import { LEAST_BACKLOG_BYTES } from '../flow/memory';
import type { Settings } from '../settings';
import type { ReceivedStream } from './received-stream';

const LONGEST_SKIP_MS = 5000;

type Fail = (key: number, errorFor: (type: string) => MessagingError) => void;

/**
 * Paces streams that arrive without credit, one after another, by pausing their link. One stream can
 * then hold up the next, so each such wait has a bound.
 */
export class LinkPacing {
  readonly #settings: Settings;
  readonly #open: ReadonlyMap<unknown, ReceivedStream>;
  readonly #fail: Fail;
  /** The streams whose readers may be behind. */
  readonly #behind = new Set<ReceivedStream>();
  /** The ids of cancelled streams that go on arriving, since no cancel can reach their producer. */
  readonly #skipped = new Set<unknown>();
  readonly #wakeup = new Wakeup();
  #hasMoved = false;
  #skipTimer: Timer | undefined;

  constructor(settings: Settings, open: ReadonlyMap<unknown, ReceivedStream>, fail: Fail) {
    this.#settings = settings;
    this.#open = open;
    this.#fail = fail;
  }

  pushed(stream: ReceivedStream): void {
    if (stream.holds(LEAST_BACKLOG_BYTES)) this.#behind.add(stream);
  }

  onRead(): void {
    this.#hasMoved = true;
    this.#wakeup.notify();
  }

  skip({ key, isOfResult }: ReceivedStream): void {
    if (isOfResult) this.#skipped.add(key);
  }

  skippedHasEnded(key: unknown): void {
    if (this.#skipped.delete(key)) this.#limitSkipping();
  }

  /** Called when a stream is no longer open. */
  removed(): void {
    this.onRead();
    this.#limitSkipping();
  }

  /** Resolves when the link may be read on. Undefined if it may be now. */
  caughtUp(): Promise<void> | undefined {
    return this.#fullStream() && this.#awaitReaders();
  }

  #isAnyWaiting(): boolean {
    for (const { remote } of this.#open.values()) if (remote.reader.isWaiting) return true;
    return false;
  }

  /** A stream may hold more while the items of another, which is being read, are behind its own. */
  #fullStream(): ReceivedStream | undefined {
    for (const stream of this.#behind) {
      if (!stream.isOpen || !stream.holds(LEAST_BACKLOG_BYTES)) this.#behind.delete(stream);
      else if (stream.holds(this.#settings.maxMessageBytes) || !this.#isAnyWaiting()) return stream;
    }
    return undefined;
  }

  async #awaitReaders(): Promise<void> {
    const { silenceTimeout, maxMessageBytes } = this.#settings;
    for (let full; (full = this.#fullStream());) {
      // An earlier read's notice must not end this wait.
      this.#wakeup.reset();
      this.#hasMoved = false;
      await this.#wakeup.wait(this.#isAnyWaiting() ? silenceTimeout : Infinity);
      if (this.#hasMoved) continue;
      this.#fail(full.key, (type) => {
        const text = `A stream of ${quote(type)} held up another with maxMessageBytes (${maxMessageBytes}) unread. Over HTTP, read streams in their order.`;
        return new MessagingError('overloaded', text);
      });
    }
  }

  /** Fails the open streams if a cancelled one before them does not end soon. Ids rise in sending order. */
  #limitSkipping(): void {
    this.#skipTimer?.stop();
    this.#skipTimer = undefined;
    const [next] = this.#open.values();
    const isSkipping = next && [...this.#skipped].some((key) => (key as number) < next.key);
    if (!isSkipping) return;
    const errorFor = (type: string) => {
      const text = `A stream of ${quote(type)} is behind a cancelled one that has not ended in ${LONGEST_SKIP_MS} ms. Over HTTP, return long streams from separate calls.`;
      return new MessagingError('cancelled', text);
    };
    this.#skipTimer = new Timer(LONGEST_SKIP_MS, () => {
      for (const { key } of [...this.#open.values()]) this.#fail(key, errorFor);
    });
  }
}
