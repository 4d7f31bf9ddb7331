import { classOf } from '../../messages/message';
import { assertArgument, isRecord } from '../../util/assertions';
import type { Subscriber } from '../delivery/subscriber';
import type { BusNode } from '../node';
import type { Selector } from '../selectors';

/** Selects the subscriptions that match every given field. An empty filter selects all. */
export interface SubscriptionFilter {
  /** The function, object or instance that was subscribed. */
  subscriber?: object;
  /** The subscriptions to exactly this topic or pattern. */
  selector?: Selector;
  channel?: unknown;
}

/** The subscribers that fit a filter. `byOwner` holds the subscribers of each function, object or instance. */
export function findSubscribers(
  { router: { index }, context }: BusNode,
  byOwner: WeakMap<object, ReadonlySet<Subscriber>>,
  filter: SubscriptionFilter,
): Subscriber[] {
  const { subscriber: owner, selector, channel } = checkFilter(filter);
  const asking =
    selector === undefined
      ? undefined
      : context.catalog.resolve(selector).map((one) => index.at(one));
  const candidates = () => {
    if (owner) return byOwner.get(owner) ?? [];
    if (channel !== undefined) return index.on(channel);
    return asking ? new Set(asking.flatMap((subscribers) => [...subscribers])) : index.all;
  };
  return [...candidates()].filter(
    (one) =>
      !one.remote &&
      (asking?.some((subscribers) => subscribers.has(one)) ?? true) &&
      (channel === undefined || Object.is(one.channel, channel)),
  );
}

/** A topic that is passed in place of a filter would otherwise pick every subscription. */
function checkFilter(filter: SubscriptionFilter): SubscriptionFilter {
  const isFilter =
    isRecord(filter) &&
    Object.entries(filter).every(
      ([key, value]) => /^(?:subscriber|selector|channel)$/.test(key) && value !== undefined,
    );
  assertArgument(
    isFilter && classOf(filter).name === 'Object',
    'A filter',
    'like { selector }, { subscriber }, { channel } or {}',
    filter,
  );
  return filter;
}
