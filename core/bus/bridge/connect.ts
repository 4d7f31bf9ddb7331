import { outsideTransaction } from '../../async/ambient-transaction';
import { withoutContext } from '../../async/async-context';
import type { Reply } from '../../async/task';
import { Wakeup } from '../../async/wakeup';
import { MessagingError, type ErrorCode } from '../../errors/messaging-error';
import type { Sender } from '../../pipeline/types';
import { backoff } from '../../util/backoff';
import { DISPOSE, type Handle } from '../../util/handle';
import { warnOfUnknownOptions } from '../../util/options';
import type { MessageBus } from '../message-bus';
import { Listen, Tell, checkIntroduction, type Welcome } from './bridge-calls';
import { BridgeLink, type Batch } from './bridge-link';
import { BRIDGE_OPTIONS, bridgeSettings, type BridgeOptions, type BridgeSettings } from './options';

/** A link to other buses. It ends with `dispose()`, or with its bus. */
export interface Bridge extends Handle {
  /**
   * Resolves when the other end has received this bus's subscriptions and messages so far, and this
   * bus has received the other end's subscriptions.
   */
  synced(): Promise<void>;
}

/**
 * Links a bus to the bus that `serveBus` offers behind `sender`, and again after a reconnect.
 *
 * @example
 * const bridge = connectBus(bus, sender, { in: pattern('>'), out: pattern('chat.*') });
 * await bridge.synced();
 */
export function connectBus(bus: MessageBus, sender: Sender, options: BridgeOptions): Bridge {
  warnOfUnknownOptions('connectBus', options, BRIDGE_OPTIONS);
  return new ConnectingEnd(bridgeSettings(bus, options), sender);
}

const TRANSIENT_CODES: readonly ErrorCode[] = [
  'disconnected',
  'unavailable',
  'cancelled',
  'closed',
];

/**
 * The connecting end is linking (waiting for the serving end's `Welcome`), linked, or waiting.
 * When a link ends or an attempt fails, it waits out a backoff or a change of the sender's state,
 * and links again. While the sender is `unauthorized`, it only waits. The bridge ends for good on
 * `dispose()`, when the bus closes, or when the sender is `closed` or `disconnected`.
 */
class ConnectingEnd implements Bridge {
  readonly #settings: BridgeSettings;
  readonly #sender: Sender;
  readonly #wakeup = new Wakeup();
  readonly #marks = new Map<number, Reply<void>>();
  #lastMark = 0;
  #link: BridgeLink | undefined;
  #attempt: AbortController | undefined;
  #failures = 0;
  #hasLinked = false;
  #hasReported = false;
  #isDisposed = false;

  constructor(settings: BridgeSettings, sender: Sender) {
    this.#settings = settings;
    this.#sender = sender;
    void outsideTransaction(() => this.#run());
  }

  synced(): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#isDisposed) throw ended();
      this.#marks.set(++this.#lastMark, { resolve, reject });
      this.#link?.mark(this.#lastMark);
    });
  }

  readonly dispose = (): void => {
    this.#isDisposed = true;
    this.#attempt?.abort();
    this.#wakeup.notify();
    this.#settleMarks(Infinity, ended());
  };

  [DISPOSE](): void {
    this.dispose();
  }

  async #run(): Promise<void> {
    const sender = this.#sender;
    const pauseAfter = backoff({}, 100, 5000);
    const closing = this.#settings.host.onClose(this.dispose);
    const watching = sender.onStateChange(
      (state) => state !== 'connecting' && this.#wakeup.notify(),
    );
    while (!this.#isDisposed && sender.state !== 'closed' && sender.state !== 'disconnected') {
      await this.#follow((this.#attempt = new AbortController())).catch((error: unknown) =>
        this.#failed(error),
      );
      // A sender that was refused tries again only when its owner makes a call.
      do
        await this.#wakeup.wait(
          sender.state === 'unauthorized' ? Infinity : pauseAfter(++this.#failures),
        );
      while (sender.state === 'unauthorized' && !this.#isDisposed);
    }
    closing.dispose();
    watching.dispose();
    this.dispose();
  }

  async #follow(attempt: AbortController): Promise<void> {
    const { host } = this.#settings;
    const { signal } = attempt;
    let link: BridgeLink | undefined;
    try {
      for await (const item of this.#sender.stream(new Listen({ id: host.id, name: host.name }), {
        signal,
      })) {
        if (link) {
          // Incoming messages must not inherit the async context of whoever made or used the sender.
          await withoutContext(link.receive.bind(link, item as Batch));
          this.#settleMarks((item as Batch).mark ?? 0);
        } else {
          link = this.#open(checkIntroduction(item as Welcome), attempt);
        }
      }
    } finally {
      this.#link = undefined;
      link?.close();
      attempt.abort();
    }
  }

  #open({ id, name, link: key }: Welcome, attempt: AbortController): BridgeLink {
    const node = { name };
    const link = (this.#link = new BridgeLink(this.#settings, id, node));
    if (this.#hasLinked) this.#settings.missed(undefined, node);
    this.#hasLinked = true;
    this.#failures = 0;
    this.#hasReported = false;
    if (this.#marks.size > 0) link.mark(this.#lastMark);
    attempt.signal.addEventListener('abort', () => link.close());
    this.#tell(link, key, attempt.signal).catch((error: unknown) => {
      this.#failed(error);
      attempt.abort();
    });
    return link;
  }

  async #tell(link: BridgeLink, key: string, signal: AbortSignal): Promise<void> {
    for await (const batch of link.batches()) {
      await this.#sender.submit(new Tell(key, batch), { signal }).catch((error: unknown) => {
        if (!(error instanceof MessagingError && error.code === 'too_large' && batch.parcels))
          throw error;
        this.#settings.host.report(error);
        link.lose(batch.parcels.length + (batch.missed ?? 0));
      });
    }
  }

  #failed(error: unknown): void {
    const code = error instanceof MessagingError && error.code;
    if (code && TRANSIENT_CODES.includes(code)) return;
    const failure = code === 'no_handler' ? notServed() : error;
    // Reported once between two links, and not at each attempt.
    if (!this.#hasReported) this.#settings.host.report(failure);
    this.#hasReported = true;
    if (code === 'unauthorized' || code === 'no_handler') this.#settleMarks(Infinity, failure);
  }

  #settleMarks(upTo: number, error?: unknown): void {
    for (const [mark, reply] of this.#marks) {
      if (mark > upTo) return;
      this.#marks.delete(mark);
      if (error) reply.reject(error);
      else reply.resolve();
    }
  }
}

function ended(): MessagingError {
  return new MessagingError('closed', 'The bridge has ended.');
}

function notServed(): MessagingError {
  return new MessagingError(
    'no_handler',
    'The receiver offers no bus. Call serveBus(bus, receiver, options) at that end.',
  );
}
