import type { Limits } from '../protocol';

type Limit = 'maxRunningCalls' | 'maxBytesInFlight';

/** Counts one peer's running calls and their bytes. The sender and the receiver each keep a count. */
export class InFlight {
  calls = 0;
  #bytes = 0;

  /** The limit that one more call of this size would break, if any. A lone call always fits. */
  obstacle(size: number, limits: Pick<Limits, Limit>): Limit | undefined {
    if (this.calls >= limits.maxRunningCalls) return 'maxRunningCalls';
    if (this.calls > 0 && this.#bytes + size > limits.maxBytesInFlight) return 'maxBytesInFlight';
    return undefined;
  }

  take(size: number): void {
    this.calls++;
    this.#bytes += size;
  }

  release(size: number): void {
    this.calls--;
    this.#bytes -= size;
  }
}
