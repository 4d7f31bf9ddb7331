import { MessagingError } from '../core/errors/messaging-error';
import { Decorator, onEitherSide } from '../core/pipeline/interceptor';
import type { InterceptorDecorator, Request } from '../core/pipeline/types';
import {
  assertArgument,
  checkCount,
  checkDuration,
  checkFunction,
  isThenable,
} from '../core/util/assertions';
import { List, unlink, type ListNode } from '../core/util/collections';
import { warnOfUnknownOptions } from '../core/util/options';
import { quote } from '../core/util/text';

type Key = string | number | undefined;

/** The interval of a {@link RateLimit}, and how it tells callers apart. */
export interface RateLimitOptions {
  /** The milliseconds in which `limit` calls may pass. Default: 1,000. */
  interval?: number;
  /**
   * Returns a caller's key, such as an address or a user id. Each key has its own limit. The
   * function may be async. Default: all callers share one limit.
   */
  key?: (request: Request) => Key | PromiseLike<Key>;
  /** How many keys are remembered. The key idle longest is evicted first. Default: 100,000. */
  maxKeys?: number;
}

const LONGEST_KEY = 64;

/**
 * Lets `limit` calls pass in each `interval`, for each key. The calls may come in one burst, and
 * the allowance then refills evenly. Further calls fail as `overloaded`, with `error.retryAfter`.
 *
 * @example
 * ```ts
 * receiver.use(RateLimit(100, { interval: 60_000, key: ({ peer }) => peer?.address }));
 * ```
 */
export function RateLimit(limit: number, options: RateLimitOptions = {}): InterceptorDecorator {
  checkCount('The limit of RateLimit', limit);
  warnOfUnknownOptions('RateLimit', options, { interval: 1, key: 1, maxKeys: 1 });
  const interval = checkDuration('interval', options.interval ?? 1000);
  assertArgument(
    interval > 0 && interval < Infinity,
    'interval',
    'finite, and more than 0',
    interval,
  );
  const keyOf = checkFunction('key', options.key ?? (() => undefined));
  const maxKeys = checkCount('maxKeys', options.maxKeys ?? 100_000);

  return Decorator(() => {
    const buckets = new TokenBuckets(limit, interval, maxKeys);

    return onEitherSide(async (request, next) => {
      const key = keyOf(request);
      const retryAfter = buckets.take(shortKey(isThenable(key) ? await key : key));
      if (retryAfter === 0) return next(request);
      const text = `${quote(request.type)} goes past RateLimit(${limit}) for ${interval} ms. Try again in ${retryAfter} ms.`;
      throw new MessagingError('overloaded', text, { retryAfter });
    });
  });
}

/** Replaces a long key with its hash, since a client may have chosen the key and its length. */
function shortKey(key: Key): Key {
  // An object would be a new key on each request, and so limit nothing.
  const isKey = key === undefined || typeof key === 'string' || typeof key === 'number';
  assertArgument(isKey, 'The key of RateLimit', 'a string or a number', key);
  if (typeof key !== 'string' || key.length <= LONGEST_KEY) return key;
  let [low, high] = [0x811c9dc5, key.length];
  for (let index = 0; index < key.length; index++) {
    low = Math.imul(low ^ key.charCodeAt(index), 0x01000193);
    high = Math.imul(high ^ low ^ (low >>> 15), 0x85ebca6b);
  }
  return `#${low} ${high}`;
}

interface Bucket {
  readonly key: Key;
  /**
   * The allowance used so far. A call costs `interval` and a millisecond refills `limit`, so whole
   * milliseconds cause no rounding.
   */
  used: number;
  at: number;
}

class TokenBuckets {
  readonly #limit: number;
  readonly #interval: number;
  readonly #maxKeys: number;
  readonly #places = new Map<Key, ListNode<Bucket>>();
  readonly #byLastUse = new List<Bucket>();

  constructor(limit: number, interval: number, maxKeys: number) {
    this.#limit = limit;
    this.#interval = interval;
    this.#maxKeys = maxKeys;
  }

  /**
   * Takes one call from a key's allowance and returns 0. If the allowance is used up, returns the
   * milliseconds until the next call may pass.
   */
  take(key: Key): number {
    const now = Date.now();
    const bucket = this.#bucketOf(key, now);
    bucket.used = Math.max(0, bucket.used - Math.max(0, now - bucket.at) * this.#limit);
    bucket.at = now;
    const excess = bucket.used - (this.#limit - 1) * this.#interval;
    if (excess > 0) return Math.ceil(excess / this.#limit);
    bucket.used += this.#interval;
    return 0;
  }

  #bucketOf(key: Key, now: number): Bucket {
    const place = this.#places.get(key);
    unlink(place);
    // A bucket that has been idle for a whole interval has refilled, so it can be dropped.
    for (let idle; (idle = this.#byLastUse.first?.value); this.#byLastUse.shift()) {
      if (this.#byLastUse.size < this.#maxKeys && now - idle.at < this.#interval) break;
      this.#places.delete(idle.key);
    }
    const bucket = place?.value ?? { key, used: 0, at: now };
    this.#places.set(key, this.#byLastUse.add(bucket));
    return bucket;
  }
}
