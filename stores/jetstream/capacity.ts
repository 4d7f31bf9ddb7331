import { MessagingError } from '../../core/errors/messaging-error';
import { describeHolders, type Holder } from '../../core/store/errors';
import { isFull } from './errors';
import { messageIn, nameIn } from './records';
import type { Streams } from './streams';

// Each message that is looked at costs a request.
const SAMPLE = 50;
// A full store is asked again and again, and must refuse quickly. So the surveys pause after each pass.
const RECHECK_MS = 1000;

type Waiting = 'queue' | 'unclaimed';

/** The outcome of one look at a full broker. */
interface Survey {
  readonly hasFreed: boolean;
  readonly holders: string;
  readonly time: number;
}

/** Makes room in a full broker by removing expired messages, or says who holds it. */
export class Capacity {
  readonly #streams: Streams;
  /** Where each stream's next survey starts. */
  readonly #positions: Record<Waiting, number> = { queue: 1, unclaimed: 1 };
  #last: Survey | undefined;
  #surveying: Promise<Survey> | undefined;

  constructor(streams: Streams) {
    this.#streams = streams;
  }

  /** Runs a write, and once more if the broker was full and expired messages have made room. */
  async withRoom<T>(write: () => Promise<T>): Promise<T> {
    for (let isLast = false; ; isLast = true) {
      try {
        return await write();
      } catch (error) {
        if (!isFull(error)) throw error;
        const survey = await this.#survey().catch(() => undefined);
        if (isLast || !survey?.hasFreed)
          throw new MessagingError('overloaded', error.message + (survey?.holders ?? ''), error);
      }
    }
  }

  async #survey(): Promise<Survey> {
    const last = this.#last;
    const isMidway = Object.values(this.#positions).some((seq) => seq > 1);
    if (last && !last.hasFreed && !isMidway && Math.abs(Date.now() - last.time) < RECHECK_MS)
      return last;
    this.#surveying ??= this.#removeExpired().finally(() => (this.#surveying = undefined));
    return (this.#last = await this.#surveying);
  }

  async #removeExpired(): Promise<Survey> {
    const holders: Holder[] = [];
    let hasFreed = false;
    for (const area of ['queue', 'unclaimed'] as const) {
      const seq = this.#positions[area];
      let left = SAMPLE;
      this.#positions[area] = 1;
      for await (const found of this.#streams.scan(area, { seq })) {
        if ((messageIn(found).expiresAt ?? Infinity) > Date.now())
          holders.push({ name: area === 'queue' ? nameIn(found) : undefined, state: 'waiting' });
        else if (await this.#streams.remove(area, found)) hasFreed = true;
        if (--left > 0) continue;
        this.#positions[area] = found.seq + 1;
        break;
      }
    }
    return {
      hasFreed,
      holders: describeHolders(holders) || (this.#last?.holders ?? ''),
      time: Date.now(),
    };
  }
}
