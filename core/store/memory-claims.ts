import type { Delivery, NameQueue } from './memory-entries';
import type { MemoryMessages } from './memory-messages';
import { MOST_SKIPPED, type Claim, type ClaimOptions } from './store';

/** Claims up to `limit` of a queue's due deliveries. */
export function claimFrom(
  messages: MemoryMessages,
  { ready, timed }: NameQueue,
  limit: number,
  lease: number,
  { skips, isTentative = false }: ClaimOptions,
): Claim[] {
  for (let due; (due = timed.first) && due.wakeAt <= Date.now();) {
    if (due.state === 'delivering') {
      due.wasAbandoned = true;
      if (due.isTentative) due.attempts--;
    }
    messages.move(due, 'waiting');
  }
  const [claims, skipped]: [Claim[], Delivery[]] = [[], []];
  while (ready.first && claims.length < limit && skipped.length < MOST_SKIPPED) {
    if (skips?.(ready.first.entry.message.topic)) skipped.push(ready.shift()!);
    else claims.push(claimOf(messages, ready.first, lease, isTentative));
  }
  for (const delivery of skipped) ready.push(delivery);
  return claims;
}

/* eslint-disable @typescript-eslint/require-await -- the contract is async, and a throw must be a rejection */
function claimOf(
  messages: MemoryMessages,
  delivery: Delivery,
  lease: number,
  isTentative: boolean,
): Claim {
  const { entry, wasAbandoned } = delivery;
  const isHeld = () => delivery.claim === claim;
  const ifHeld = async (change: () => void) => void (isHeld() && change());
  const end = (state: 'waiting' | 'dead', changes: Partial<Delivery>, at?: number) =>
    ifHeld(() => messages.move(Object.assign(delivery, changes), state, at));
  const hold = () => {
    messages.move(delivery, 'delivering', Date.now() + lease);
    delivery.claim = claim;
  };
  delivery.wasClaimed = true;
  delivery.isTentative = isTentative && !wasAbandoned;
  const claim: Claim = {
    message: entry.message,
    attempts: wasAbandoned ? delivery.attempts : ++delivery.attempts,
    wasAbandoned,
    isTentative: delivery.isTentative,
    isHeld,
    begin: () =>
      ifHeld(() => {
        if (wasAbandoned) delivery.attempts++;
        delivery.isTentative = false;
      }),
    extend: () => ifHeld(hold),
    finish: async (state, attempts = delivery.attempts) => {
      // An acknowledgement counts even after the lease has run out: the work is done.
      if (delivery.state !== 'waiting' && delivery.state !== 'delivering') return;
      delivery.attempts = attempts;
      messages.move(delivery, state);
      messages.finishIfDone(entry);
    },
    postpone: (at, attempts, error = delivery.error) =>
      end('waiting', { attempts, error, wasAbandoned: false }, at),
    bury: (error, attempts = delivery.attempts) => end('dead', { error, attempts }),
  };
  hold();
  return claim;
}
