import { intersect, type Match } from '../../messages/match';
import type { Handle } from '../../util/handle';
import { MAX_HOPS } from './bridge-message';
import type { Listening } from './host';
import type { BridgeSettings } from './options';

/** A subscription as another node sees it. */
export type Interest = Match & {
  readonly group?: string;
  /**
   * How many nodes lie between the node that sent this interest and the real subscriber. The limit
   * on hops ends an interest that circles in a loop of bridges.
   */
  readonly hops: number;
};

/** Returns a key that is the same for equal interests. */
export function keyOf({ name, pattern, group, hops }: Interest): string {
  return JSON.stringify([name, pattern, group, hops]);
}

/**
 * Reports what this bus wants from one node: each interest when its first subscriber comes, and
 * when its last subscriber goes. Only topics that the bridge's `in` allows are reported.
 */
export function watchInterests(
  settings: BridgeSettings,
  node: string,
  report: (interest: Interest, isWanted: boolean) => void,
): Handle {
  const counts = new Map<string, number>();
  const count = (change: Listening) => {
    const step = change.isActive ? 1 : -1;
    for (const interest of interestsOf(change, settings, node)) {
      const key = keyOf(interest);
      const now = (counts.get(key) ?? 0) + step;
      if (now > 0) counts.set(key, now);
      else counts.delete(key);
      if (now === 0 || (now === 1 && step > 0)) report(interest, now > 0);
    }
  };
  settings.host.subscribers().forEach(count);
  return settings.host.onChange(count);
}

function interestsOf(
  { addresses, group, channel, remote }: Listening,
  settings: BridgeSettings,
  node: string,
): Interest[] {
  const hops = remote ? remote.hops + 1 : 0;
  const isRelayed = !remote || (remote.mayRelay && settings.mayRelay && remote.node !== node);
  if (channel !== undefined || !isRelayed || hops >= (group === undefined ? MAX_HOPS : 2))
    return [];
  const wanted = addresses.filter((address): address is Match => typeof address.name !== 'symbol');
  return wanted
    .flatMap((address) => settings.in.flatMap((allowed) => intersect(address, allowed) ?? []))
    .map((match) => ({ ...match, ...(group !== undefined && { group }), hops }));
}
