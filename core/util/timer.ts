import { nodeBuiltin } from './node-builtin';

/** A longer delay overflows, and the platform's timer then fires at once. */
export const LONGEST_DELAY = 2 ** 31 - 1;

/** A timeout of any length. An infinite one never fires. */
export class Timer {
  readonly #isShort: boolean;
  #id: ReturnType<typeof setTimeout> | undefined;

  constructor(ms: number, fire: () => void) {
    this.#isShort = ms <= 60_000;
    if (ms !== Infinity) this.#start(ms, fire);
  }

  /** Lets a Node process exit before the timer fires. */
  unref(): void {
    (this.#id as { unref?(): void } | undefined)?.unref?.();
  }

  stop(): void {
    // After `unref`, Node keeps its list of timers of this length until they would have fired,
    // and does not rebuild the list for the next call.
    if (this.#isShort) this.unref();
    clearTimeout(this.#id);
  }

  #start(ms: number, fire: () => void): void {
    this.#id =
      ms > LONGEST_DELAY
        ? setTimeout(() => this.#start(ms - LONGEST_DELAY, fire), LONGEST_DELAY)
        : setTimeout(fire, ms);
  }
}

/** Waits for `work`, but no longer than `ms`. With 0 it waits one turn, and so needs no tick of a fake clock. */
export async function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  let timer: Timer | undefined;
  try {
    const timeIsUp =
      ms === 0 ? nextTurn() : new Promise<void>((resolve) => (timer = new Timer(ms, resolve)));
    await Promise.race([work, timeIsUp]);
  } finally {
    timer?.stop();
  }
}

type Schedule = (callback: () => void) => unknown;

// Captured at load, so that fake timers which a test installs later do not stall the library.
// Fakes installed earlier have a `clock`. Jest's jsdom hides setImmediate and MessageChannel.
const setImmediate = [globalThis, nodeBuiltin('timers')]
  .map((holder) => (holder as { setImmediate?: Schedule } | undefined)?.setImmediate)
  .find((schedule) => schedule && !('clock' in schedule));
const realSetTimeout = setTimeout;
/** The monotonic clock, which a fake clock that is installed later does not stop. */
export const realNow = performance.now.bind(performance);

/** Lets the event loop turn once. Unlike a timer, this is not throttled in a background tab. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => {
    if (setImmediate) return void setImmediate(resolve);
    if (typeof MessageChannel !== 'function') return void realSetTimeout(resolve, 0);
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => {
      port1.close();
      resolve();
    };
    port2.postMessage(0);
  });
}

const LONGEST_BUSY_MS = 10;
// For a clock that stands still within a turn, as a fake clock does.
const MOST_BUSY_STEPS = 20_000;

let turn: Promise<void> | undefined;
let busySince = 0;
let busySteps = 0;

/**
 * A long loop calls this at each step, and awaits what it returns. Work that never awaits I/O would
 * otherwise keep frames from leaving, timers from firing and cancels from arriving.
 */
export function yieldPeriodically(): Promise<void> | undefined {
  if (turn) {
    const isOverdue = ++busySteps > MOST_BUSY_STEPS || realNow() - busySince >= LONGEST_BUSY_MS;
    // Not `turn` itself: workerd drops the timers of a request that has ended.
    return isOverdue ? nextTurn().then(() => (turn = undefined)) : undefined;
  }
  turn = nextTurn().then(() => (turn = undefined));
  busySince = realNow();
  busySteps = 0;
  return undefined;
}
