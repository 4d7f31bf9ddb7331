import { onAbort } from '../../core/async/abort';
import { Semaphore } from '../../core/async/semaphore';
import { Wakeup } from '../../core/async/wakeup';
import { watchBroker } from '../../transports/nats/broker';
import type { Streams } from './streams';

// A message that was published just before the subscription may not have been stored yet.
const SECOND_LOOK_MS = 1000;
// A subscription can miss a message, as when a route of a cluster breaks. So each name still looks
// now and then: all names together, 20 times a second.
const LOOK_MS_PER_NAME = 50;

/**
 * Waits for a name's next message by listening to its subject. Unlike a pull, which has heartbeats
 * and expires, a plain subscription costs nothing while it is idle.
 */
export class Arrivals {
  readonly #streams: Streams;
  /** Thousands of requests at once would time out in the broker's queue. */
  readonly #looking = new Semaphore(8);
  #waiting = 0;
  #isDenied = false;

  constructor(streams: Streams) {
    this.#streams = streams;
  }

  /** Resolves when the queue may have a message under `subjects`, or `signal` aborts. */
  async next(subjects: string, signal: AbortSignal): Promise<void> {
    if (this.#isDenied) return;
    const { connection } = this.#streams;
    const wakeup = new Wakeup();
    let isOver = false;
    const end = () => {
      isOver = true;
      wakeup.notify();
    };
    const subscription = connection.subscribe(subjects, {
      max: 1,
      callback: (denial) => {
        this.#isDenied ||= !!denial;
        end();
      },
    });
    const stopListening = onAbort(signal, end);
    const watching = watchBroker(connection, (state) => state !== 'connecting' && wakeup.notify());
    this.#waiting++;
    try {
      for (let isFirst = true; !(await this.#look(subjects, () => isOver)); isFirst = false) {
        const spread = this.#waiting * LOOK_MS_PER_NAME * (0.5 + Math.random());
        await wakeup.wait(Math.max(SECOND_LOOK_MS, isFirst ? 0 : spread));
      }
    } finally {
      this.#waiting--;
      watching.dispose();
      stopListening();
      subscription.unsubscribe();
    }
  }

  async #look(subjects: string, isOver: () => boolean): Promise<boolean> {
    if (isOver()) return true;
    await this.#looking.acquire(undefined);
    try {
      return isOver() || !!(await this.#streams.next('queue', subjects));
    } finally {
      this.#looking.release();
    }
  }
}
