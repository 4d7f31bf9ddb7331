import { MessagingError } from '../errors/messaging-error';
import { waitAtMost } from '../util/timer';
import type { BusNode } from './node';
import type { Enqueuer } from './queue/enqueuer';
import type { Subscriptions } from './subscribing/subscriptions';

/** The first step of `close()`: resolves when what is due has been delivered, and the subscribers have ended. */
export async function drainBus(
  { context }: BusNode,
  enqueuer: Enqueuer,
  subscriptions: Subscriptions,
): Promise<void> {
  const flushed = subscriptions.flush();
  await enqueuer.settled();
  await Promise.all([flushed, enqueuer.consumers.stop(), context.pending.settled()]);
  // Those subscribers may have enqueued more, or begun a batch.
  await enqueuer.settled();
  await subscriptions.flush();
}

/** The last step of `close()`: ends everything at once. Resolves when the store has its unfinished claims back. */
export function abortBus(
  { router, context }: BusNode,
  { consumers, local }: Enqueuer,
): Promise<void> {
  const reason = new MessagingError('closed', 'The bus was closed.');
  void consumers.stop();
  const givenUp = consumers.giveUp();
  router.parent?.children.delete(router);
  context.scope.cancel(reason);
  context.running.cancel(() => reason);
  local.clear();
  for (const subscriber of router.index.all) subscriber.dispose();
  // If the store is locked, the leases run out instead.
  return waitAtMost(1000, givenUp);
}
