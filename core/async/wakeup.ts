import { Timer } from '../util/timer';

/**
 * Lets a loop sleep until there may be work. A `notify()` with no waiter ends the next wait at
 * once.
 */
export class Wakeup {
  #isNotified = false;
  #wake: (() => void) | undefined;

  notify(): void {
    this.#isNotified = true;
    this.#wake?.();
  }

  /** Forgets a `notify()` that had no waiter. */
  reset(): void {
    this.#isNotified = false;
  }

  /** Resolves on the next `notify()`, or after `ms`. Only one caller may wait at a time. */
  async wait(ms = Infinity): Promise<void> {
    if (!this.#isNotified) {
      const timer = new Timer(ms, () => this.notify());
      await new Promise<void>((resolve) => (this.#wake = resolve));
      timer.stop();
    }
    this.#isNotified = false;
    this.#wake = undefined;
  }
}
