import { Timer } from '../util/timer';

/** Lets a loop sleep until there may be work. A ring while nobody sleeps is kept for the next. */
export class Bell {
  #hasRung = false;
  #wake: (() => void) | undefined;

  ring(): void {
    this.#hasRung = true;
    this.#wake?.();
  }

  /** Resolves on the next ring, or after `ms`. Only one may wait at a time. */
  async wait(ms = Infinity): Promise<void> {
    if (!this.#hasRung) {
      const timer = new Timer(ms, () => this.ring());
      await new Promise<void>((resolve) => (this.#wake = resolve));
      timer.stop();
    }
    this.#hasRung = false;
    this.#wake = undefined;
  }
}
