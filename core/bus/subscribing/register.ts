import type { Subscriber } from '../delivery/subscriber';
import type { BusNode } from '../node';
import type { Selector } from '../selectors';

/** Registers a subscriber that has passed every check. Its topics stay known for as long as it listens. */
export function register(
  { router, context }: BusNode,
  subscriber: Subscriber,
  selector: Selector,
): void {
  const release = context.catalog.retainTopics(selector);
  if (release) subscriber.onClosed(release);
  router.add(subscriber);
}
