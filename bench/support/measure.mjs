// The one loop that every contender is timed with. It uses nothing of Node, since a page runs it too.
import { PAYLOADS } from './payloads.mjs';

/** The value that a call echoes, unless its row names another. */
export const payload = PAYLOADS.flat.make;

/**
 * A client is `{ call(n, lane), check(answer, n), size }`. One call stands for `size` operations.
 * This gives the function that runs it for a slice of time. Latency has a phase of its own, since reading the clock would slow the fastest contenders.
 */
export function meterOf({ call, check = PAYLOADS.flat.check, size = 1 }, inFlight) {
  let issued = 0;

  async function phase(length, latencies) {
    const start = performance.now();
    const first = issued;
    async function lane(index) {
      // The clock is read once a stride, which grows until it takes about a millisecond.
      for (let stride = 1, now = start; now - start < length;) {
        const before = now;
        for (let step = 0; step < stride; step++) {
          const n = issued++;
          check(await call(n, index), n);
        }
        now = performance.now();
        if (latencies) latencies.push((now - before) / size);
        else if (now - before < 1) stride *= 2;
      }
    }
    await Promise.all(Array.from({ length: inFlight }, (_, index) => lane(index)));
    return ((issued - first) * size * 1000) / (performance.now() - start);
  }

  return async (ms) => {
    const rate = await phase(ms);
    const latencies = [];
    await phase(ms / 10, latencies);
    return { rate, p99: Float64Array.from(latencies).sort()[Math.floor(latencies.length * 0.99)] };
  };
}
