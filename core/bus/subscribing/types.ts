import type { Handle } from '../../util/handle';
import type { ListenOptions } from '../delivery/subscriber';
import type { DurableOptions } from '../durable/retry-policy';
import type { Selector } from '../selectors';

/** The options of `subscribe`. */
export interface SubscribeOptions extends ListenOptions, DurableOptions {}

/** Ends with `dispose()`, or at the end of a `using` block. */
export interface Subscription extends Handle {
  /** Resolves when the store knows its durable name. For an ordinary subscription, at once. */
  readonly ready: Promise<void>;
}

/** What `subscribe`, `subscribeBatch` and `subscribeInstance` return. */
export interface ListSubscription extends Subscription {
  /**
   * Gives up some of the selectors, and keeps the rest. Without any, the subscription ends.
   * Returns whether it had one of them. A durable subscription refuses.
   */
  remove(selector: Selector): boolean;
}
