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
  // Each given part is a union of sets. The smallest part is walked, and the others are only asked.
  const parts: ReadonlySet<Subscriber>[][] = [];
  if (owner) parts.push([byOwner.get(owner) ?? new Set()]);
  if (channel !== undefined) parts.push([index.on(channel)]);
  if (selector !== undefined)
    parts.push(context.catalog.resolve(selector).map((one) => index.at(one)));
  const sizeOf = (sets: ReadonlySet<Subscriber>[]) => sets.reduce((sum, { size }) => sum + size, 0);
  const [smallest = [index.all], ...others] = parts.sort(
    (first, second) => sizeOf(first) - sizeOf(second),
  );
  return [...new Set(smallest.flatMap((set) => [...set]))].filter(
    (one) => !one.remote && others.every((sets) => sets.some((set) => set.has(one))),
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
