import { isRecord } from '../../core/model/arguments';
import { randomKey } from '../../core/model/ids';
import { processWide } from '../../core/model/process-wide';

/**
 * Watches over a web worker. The web has no event for its end, so a worker holds a Web Lock for as
 * long as it lives, and the other side waits for that lock.
 */
export class WebLiveness {
  readonly #post: (message: object) => void;
  readonly #onDeath: () => void;
  readonly #locks = (globalThis.navigator as Partial<Navigator> | undefined)?.locks;
  #hasHeard = false;
  #isWatching = false;

  constructor(post: (message: object) => void, onDeath: () => void) {
    this.#post = post;
    this.#onDeath = onDeath;
  }

  /** Sees each message that arrives on the port. */
  notice(message: unknown): void {
    if (!isRecord(message) || message.callpost === undefined) return;
    this.#hasHeard = true;
    if (!this.#locks) return;
    if (typeof message.lock === 'string') this.#watch(this.#locks, message.lock).catch(() => {});
    else if (message.signal === 'dial' || message.signal === 'answer') this.#announce(this.#locks);
  }

  /** An uncaught error does not end a web worker, so only one from before its first word counts. */
  failedToStart(port: object): boolean {
    return !this.#hasHeard && 'terminate' in port;
  }

  /** The text of a worker's `error` event. */
  textOf(event: unknown): string {
    return (event as Partial<ErrorEvent>).message ?? 'its script could not be loaded.';
  }

  #announce(locks: LockManager): void {
    if (!('WorkerGlobalScope' in globalThis)) return;
    const hold = () =>
      new Promise<string>((resolve, reject) => {
        const name = `callpost:${randomKey()}`;
        locks.request(name, () => new Promise(() => resolve(name))).catch(reject);
      });
    processWide('worker-lock', hold).then(
      (lock) => this.#post({ callpost: '', lock }),
      () => {},
    );
  }

  async #watch(locks: LockManager, name: string): Promise<void> {
    if (this.#isWatching) return;
    this.#isWatching = true;
    // A worker of another origin has other locks, and then this one is free though it lives.
    const { held = [] } = await locks.query();
    if (held.some((lock) => lock.name === name)) await locks.request(name, this.#onDeath);
  }
}
