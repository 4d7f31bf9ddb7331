import { isRecord } from '../../core/util/assertions';
import { randomKey } from '../../core/util/ids';
import { processWide } from '../../core/util/process-wide';

/** How {@link WebLiveness} posts on its port, and reports that an end has gone. */
export interface LivenessEvents {
  post(message: object): void;
  farEndGone(): void;
  /** This page has been put in the back/forward cache, and may return. */
  suspended(): void;
}

/**
 * Tells each end of a web port that the other end has gone, for which the web has no event. A
 * worker or page holds a Web Lock for as long as it lives, and the other end waits for that lock.
 * Locks do not cross origins, so a page also posts a message as it unloads.
 */
export class WebLiveness {
  readonly #events: LivenessEvents;
  readonly #locks = (globalThis.navigator as Partial<Navigator> | undefined)?.locks;
  /** Whether this end started the worker at the far end. Such a worker cannot outlive this end. */
  readonly #ownsWorker: boolean;
  #hasHeard = false;
  /** The far end's lock, once it has been seen held. */
  #lock: string | undefined;
  #watching: AbortController | undefined;

  constructor(port: object, events: LivenessEvents) {
    this.#events = events;
    this.#ownsWorker = 'terminate' in port;
  }

  /**
   * An uncaught error does not end a web worker, so only an error before its first message counts.
   */
  get hasFailedToStart(): boolean {
    return !this.#hasHeard && this.#ownsWorker;
  }

  /** Watches both ends while the port is in use, and returns a function that stops watching. */
  start(): () => void {
    const page = !this.#ownsWorker && 'document' in globalThis ? globalThis : undefined;
    const hide = ({ persisted }: PageTransitionEvent) =>
      persisted ? this.#events.suspended() : this.#events.post({ callpost: '', hasLeft: true });
    page?.addEventListener('pagehide', hide);
    if (this.#lock !== undefined) this.#watch(this.#lock).catch(() => {});
    return () => {
      page?.removeEventListener('pagehide', hide);
      this.#watching?.abort();
      this.#watching = undefined;
    };
  }

  /** Sees each message that arrives on the port. */
  notice(message: unknown): void {
    if (!isRecord(message) || message.callpost === undefined) return;
    this.#hasHeard = true;
    if (message.hasLeft === true) this.#events.farEndGone();
    else if (typeof message.lock === 'string') this.#watch(message.lock).catch(() => {});
    else if (message.signal === 'dial' || message.signal === 'answer') this.#announce();
  }

  /** The text of a worker's `error` event. */
  textOf(event: unknown): string {
    return (event as Partial<ErrorEvent>).message ?? 'its script could not be loaded.';
  }

  #announce(): void {
    const locks = this.#locks;
    if (!locks || this.#ownsWorker) return;
    const hold = () =>
      new Promise<string>((resolve, reject) => {
        const name = `callpost:${randomKey()}`;
        locks.request(name, () => new Promise(() => resolve(name))).catch(reject);
      });
    processWide('worker-lock', hold).then(
      (lock) => this.#events.post({ callpost: '', lock }),
      () => {},
    );
  }

  async #watch(name: string): Promise<void> {
    if (!this.#locks || this.#watching) return;
    const { signal } = (this.#watching = new AbortController());
    // Each origin has its own locks, so the lock of a live far end in another origin looks free
    // here.
    if (name !== this.#lock) {
      const { held = [] } = await this.#locks.query();
      if (!held.some((lock) => lock.name === name)) return;
    }
    this.#lock = name;
    await this.#locks.request(name, { signal }, () => this.#events.farEndGone());
  }
}
