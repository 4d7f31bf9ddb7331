// Timers count the time that a process has run, and `Date.now()` the time on the wall. The two part
// when a laptop sleeps or its clock is set, and a wait for a time on the wall then ends too late.

import { realNow } from './timer';

const CHECK_MS = 1000;
const SMALLEST_JUMP_MS = 500;

// Captured at load: a fake timer that repeats would keep a test's `runAll` going for ever.
const [realSetInterval, realClearInterval] = [setInterval, clearInterval];

const listeners = new Set<(ms: number) => void>();
let checking: ReturnType<typeof setInterval> | undefined;

/** Returns a function that gives how far the wall clock has jumped since its last call: 0, or milliseconds ahead. */
export function jumpMeter(): () => number {
  let offset = Date.now() - realNow();
  return () => {
    const ms = Date.now() - realNow() - offset;
    offset += ms;
    return Math.abs(ms) < SMALLEST_JUMP_MS ? 0 : ms;
  };
}

/** Calls `listener` within a second of each jump of the wall clock. Returns a function that stops this. */
export function onClockJump(listener: (ms: number) => void): () => void {
  if (listeners.size === 0) startChecking();
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) realClearInterval(checking);
  };
}

const measureJump = jumpMeter();
// A jump from before the first listener came. That listener may have read the clock before the jump.
let missed = 0;

function startChecking(): void {
  missed = measureJump() || missed;
  checking = realSetInterval(() => {
    const ms = measureJump() || missed;
    missed = 0;
    if (ms !== 0) for (const listener of [...listeners]) listener(ms);
  }, CHECK_MS);
  (checking as { unref?(): void }).unref?.();
}
