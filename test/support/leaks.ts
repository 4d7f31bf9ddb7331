import { until } from './expectations';

/** Finds what is still reachable although its call is over: a table entry, a listener or a timer. */
export class LeakWatch {
  #watched = [];

  watch(label, value) {
    if (this.#watched.length < 2000) this.#watched.push([label, new WeakRef(value)]);
  }

  async expectCollected(tries = 40) {
    const alive = () => this.#watched.filter(([, ref]) => ref.deref()).map(([label]) => label);
    await until(
      async () => {
        if (alive().length === 0) return true;
        // In a later job, since a WeakRef keeps its target for the one in which it was read.
        await globalThis.gc({ type: 'major', execution: 'async' });
        return alive().length === 0;
      },
      'all calls are collected',
      tries,
    ).catch(() => {
      throw new Error(`Leaked: ${[...new Set(alive())].join(', ')}`);
    });
  }
}

/** The file from which `callee` has been called. */
function callerOf(callee) {
  const { prepareStackTrace, stackTraceLimit } = Error;
  // One bare frame, since mapping a whole stack to its source is slow.
  Error.stackTraceLimit = 1;
  Error.prepareStackTrace = (_, [site]) => site?.getFileName() ?? '';
  try {
    const holder = {};
    Error.captureStackTrace(holder, callee);
    return holder.stack;
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}

const FOREIGN = /^node:|[\\/]node_modules[\\/]/;
const realSetTimeout = globalThis.setTimeout;

/**
 * Counts timers from now on, and `expectNone` expects them to be gone. It leaves out only those of
 * Node and of dependencies, so no name, move or copy of the library's code can hide one.
 */
export function watchTimers() {
  const { setTimeout, clearTimeout } = globalThis;
  const live = new Set();
  function counting(fire, ms, ...rest) {
    // Past the watch of the other end too, which would take this file for the caller.
    if (FOREIGN.test(callerOf(counting))) return realSetTimeout(fire, ms, ...rest);
    const id = setTimeout(() => {
      live.delete(id);
      fire(...rest);
    }, ms);
    live.add(id);
    return id;
  }
  globalThis.setTimeout = Object.assign(counting, setTimeout);
  globalThis.clearTimeout = (id) => {
    live.delete(id);
    clearTimeout(id);
  };
  return {
    expectNone: (tries = 200) => until(() => live.size === 0, 'no timer is left', tries),
    restore: () => Object.assign(globalThis, { setTimeout, clearTimeout }),
  };
}
