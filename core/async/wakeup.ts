import { Timer } from '../util/timer';

/** Lets a loop sleep until there may be work. A ring while nobody sleeps is kept for the next. */
export class Wakeup {
  #isNotified = false;
  #wake: (() => void) | undefined;

  notify(): void {
    this.#isNotified = true;
    this.#wake?.();
  }

  /** Resolves on the next ring, or after `ms`. Only one may wait at a time. */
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
