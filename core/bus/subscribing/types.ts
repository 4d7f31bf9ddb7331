import type { Handle } from '../../util/handle';
import type { ListenOptions } from '../delivery/subscriber';
import type { DurableOptions } from '../durable/retry-policy';
import type { Selector } from '../selectors';

/** The options of `subscribe`. */
export interface SubscribeOptions extends ListenOptions, DurableOptions {}

/** Ends with `dispose()`, or at the end of a `using` block. */
export interface Subscription extends Handle {
  /** Resolves when the store has registered the durable name. For an ordinary subscription, at once. */
  readonly ready: Promise<void>;
}

/** What `subscribe`, `subscribeBatch` and `subscribeInstance` return. */
export interface ListSubscription extends Subscription {
  /**
   * Removes some of the selectors, and keeps the rest. When none is left, the subscription ends.
   * Returns whether any selector was removed. Throws for a durable subscription.
   */
  remove(selector: Selector): boolean;
}
