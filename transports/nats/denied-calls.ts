import type { NatsConnection } from '@nats-io/transport-node';
import { getOrCreate } from '../../core/util/collections';
import { handle, type Handle } from '../../core/util/handle';
import { nextTurn } from '../../core/util/timer';
import { briefly, denied, watchDenials } from './broker';
import type { LinkOwner } from './exchange-link';

const inboxes = new WeakMap<NatsConnection, Set<LinkOwner>>();

/**
 * Fails an inbox's calls to any subject that the broker's permissions deny, until the handle is
 * disposed.
 */
export function failDeniedCalls(inbox: LinkOwner): Handle {
  const all = getOrCreate(inboxes, inbox.connection, () => watch(inbox.connection)).add(inbox);
  return handle(() => all.delete(inbox));
}

/**
 * The broker names the subject of a denial, but not the message, and permissions can change at any
 * time. So the waiting calls have certainly not run only if there is a denial for each call.
 */
function watch(connection: NatsConnection): Set<LinkOwner> {
  const all = new Set<LinkOwner>();
  const counts = new Map<string, number>();
  const waitingOn = (subject: string) =>
    [...all].flatMap(({ links }) =>
      [...links.values()].filter((link) => link.isWaitingOn(subject)),
    );

  async function conclude(subject: string): Promise<void> {
    // All the denials have arrived after a round trip, plus the turn in which the NATS client emits
    // them.
    await briefly(() => connection.flush());
    await nextTurn();
    const links = waitingOn(subject);
    const isCertain = counts.get(subject)! >= links.length;
    counts.delete(subject);
    for (const link of links)
      link.abandon(denied('publishing', subject), {
        [isCertain ? 'refusal' : 'code']: 'unauthorized',
      });
  }

  watchDenials(connection, (subject) => {
    const earlier = counts.get(subject);
    if (!earlier && waitingOn(subject).length === 0) return;
    counts.set(subject, (earlier ?? 0) + 1);
    if (!earlier) void conclude(subject);
  });
  return all;
}
