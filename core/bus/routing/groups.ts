import type { Subscriber } from '../delivery/subscriber';
import type { BusEnvelope } from '../envelope';

let picks = 0;

/**
 * Picks a message's recipients: one member of each consumer group, and only the bridges that the
 * message may cross.
 */
export function choose(candidates: readonly Subscriber[], envelope: BusEnvelope): Subscriber[] {
  const { passage } = envelope;
  const reachable = candidates.filter(({ remote }) => !remote || mayCross(remote, envelope));
  const isLeftToBroker = reachable.some(({ remote }) => remote?.takesGroups?.(envelope));
  const chosen = new Map<string, Subscriber>();
  for (const member of reachable) {
    const { group, remote } = member;
    if (group === undefined || (isLeftToBroker && member.channel === undefined)) continue;
    // A pick is passed on once at most, straight to a member, so that it cannot get lost in a loop.
    if (passage && (!passage.groups.includes(group) || (remote && remote.hops > 0))) continue;
    if (rankOf(member) < rankOf(chosen.get(group))) chosen.set(group, member);
  }
  for (const member of chosen.values()) member.lastPicked = ++picks;
  return reachable.filter((one) =>
    one.group === undefined ? (passage?.isFirst ?? true) : chosen.get(one.group) === one,
  );
}

/** The lowest rank is picked: the member that has waited longest, and an occupied member only as a last resort. */
function rankOf(member: Subscriber | undefined): number {
  if (!member) return Infinity;
  return member.isOccupied ? Number.MAX_SAFE_INTEGER : member.lastPicked;
}

function mayCross(remote: NonNullable<Subscriber['remote']>, envelope: BusEnvelope): boolean {
  const { passage } = envelope;
  if (passage && (!passage.mayRelay || !remote.mayRelay || passage.path.includes(remote.node)))
    return false;
  return remote.accepts(envelope);
}
