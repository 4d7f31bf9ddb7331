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
  const { store, writes, consumers } = enqueuer;
  const begun = () => writes.begun + context.pending.begun;
  // Subscribers may enqueue and publish more, so this goes on until a round has begun nothing new.
  for (let before = -1; before !== begun();) {
    before = begun();
    const flushed = subscriptions.flush();
    await enqueuer.settled();
    // What a lasting store holds can wait for the next process.
    const stopped = store.isVolatile ? undefined : consumers.stop();
    await Promise.all([flushed, stopped, context.pending.settled()]);
    await subscriptions.flush();
  }
}

/** The last step of `close()`: ends everything at once. Resolves when the store has its unfinished claims back. */
export function abortBus(
  { router, context }: BusNode,
  { consumers, local, repeats }: Enqueuer,
): Promise<void> {
  const reason = new MessagingError('closed', 'The bus was closed.');
  void consumers.stop();
  const givenUp = consumers.giveUp();
  router.parent?.children.delete(router);
  context.scope.cancel(reason);
  context.running.cancel(() => reason);
  local.clear();
  repeats.disown();
  for (const subscriber of router.index.all) subscriber.dispose();
  // If the store is locked, the leases run out instead.
  return waitAtMost(1000, givenUp);
}
