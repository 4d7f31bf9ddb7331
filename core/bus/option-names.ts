// The options that each of the bus's methods takes. Any other option gets a warning.

const ENVELOPE = { headers: 1, publisher: 1, channel: 1 };
const FILTER = { priority: 1, channel: 1, group: 1, signal: 1 };
const DURABLE = { durable: 1, retries: 1, backoff: 1, concurrency: 1, lease: 1 };

/** The option names of the bus's constructor and methods. */
export const OPTIONS_OF = {
  MessageBus: {
    name: 1,
    autoStart: 1,
    record: 1,
    container: 1,
    onError: 1,
    store: 1,
    storeOnly: 1,
    queue: 1,
    drainInterval: 1,
    maxQueued: 1,
  },
  publish: { ...ENVELOPE, required: 1, stopOnError: 1 },
  publishAsync: { ...ENVELOPE, required: 1, stopOnError: 1, sequential: 1 },
  enqueue: { ...ENVELOPE, priority: 1, delay: 1, at: 1, repeat: 1, expiry: 1, key: 1, store: 1 },
  subscribe: { ...FILTER, ...DURABLE, limit: 1, once: 1, chained: 1 },
  subscribeBatch: { ...FILTER, ...DURABLE, limit: 1, once: 1, size: 1, age: 1 },
  next: { ...FILTER, timeout: 1 },
  messages: { ...FILTER, limit: 1, maxBuffered: 1, overflow: 1 },
};
