import { List, type ListNode } from '../../util/collections';
import { Timer, nextTurn } from '../../util/timer';
import type { Memory } from '../flow/memory';
import type { SendBuffer } from '../flow/send-buffer';

// After this many starts the event loop turns, so that the replies of quick handlers can put
// backpressure on the remaining calls.
const MOST_STARTS_IN_A_ROW = 64;
// Under memory pressure, a peer's next call waits for one of its calls to end, or for this long.
const PRESSURE_PAUSE_MS = 100;

/** Holds back one peer's calls, in order, while their replies would only pile up. */
export class StartQueue {
  readonly #buffer: SendBuffer;
  readonly #memory: Memory;
  readonly #waiting = new List<() => void>();
  #startsInARow = 0;
  #turn: Promise<void> | undefined;
  #pause: { over: Promise<void>; end: () => void } | undefined;
  #awaited: Promise<void> | undefined;

  constructor(buffer: SendBuffer, memory: Memory) {
    this.#buffer = buffer;
    this.#memory = memory;
  }

  /** Returns whether a new call may start at once, and then counts it as started. */
  tryStart(): boolean {
    return this.#waiting.size === 0 && this.#takeTurn();
  }

  /** Runs `start` when its turn comes, unless it has left the queue by then. */
  add(start: () => void): ListNode<() => void> {
    return this.#waiting.add(start);
  }

  /** Called when a call has ended, with the number of calls left. */
  ended(running: number): void {
    if (running === 0) this.#startsInARow = 0;
    this.#pause?.end();
  }

  #takeTurn(): boolean {
    if (this.#startsInARow >= MOST_STARTS_IN_A_ROW) {
      this.#startsInARow = 0;
      this.#turn = nextTurn().then(() => (this.#turn = undefined));
    }
    const isPressed = this.#memory.isUnderPressure;
    const over =
      this.#turn ?? this.#buffer.whenClear() ?? (isPressed ? this.#pause?.over : undefined);
    if (over) {
      if (over !== this.#awaited) void (this.#awaited = over).then(() => this.#startWaiting());
      return false;
    }
    this.#startsInARow++;
    if (isPressed) this.#beginPause();
    return true;
  }

  #startWaiting(): void {
    while (this.#waiting.size > 0 && this.#takeTurn()) this.#waiting.shift()!();
  }

  #beginPause(): void {
    let end!: () => void;
    const over = new Promise<void>((resolve) => {
      const timer = new Timer(PRESSURE_PAUSE_MS, () => end());
      end = () => {
        timer.stop();
        this.#pause = undefined;
        resolve();
      };
    });
    this.#pause = { over, end };
  }
}
