import { MessagingError } from '../errors/messaging-error';
import { quote } from '../util/text';
import { REPEATS, type DeliveryState } from './store';

/** How many of a full store's oldest messages are looked at, to say who holds the store. */
export const HOLDERS_SAMPLE = 1000;

/** Why a message is still stored: a name's open delivery, or without a name, the message's own state. */
export interface Holder {
  readonly name?: string | null;
  readonly state: DeliveryState;
}

/** The error of a store that takes no more. */
export function storeFull(why: string, cause?: unknown): MessagingError {
  return new MessagingError('overloaded', `The store is full: ${why}`, { cause });
}

/** Names the three holders that keep most of a full store's oldest messages. */
export function describeHolders(holders: Iterable<Holder>): string {
  const counts = new Map<string, number>();
  for (const holder of holders) {
    const text = reasonOf(holder);
    counts.set(text, (counts.get(text) ?? 0) + 1);
  }
  const most = [...counts].sort(([, first], [, second]) => second - first).slice(0, 3);
  if (most.length === 0) return '';
  const list = most.map(([text, count]) => `${count} ${text}`).join(', ');
  const remedy = list.includes('"')
    ? ' bus.archive.removeDurable frees a name that is no longer used.'
    : '';
  return ` Among its oldest messages: ${list}.${remedy}`;
}

function reasonOf({ name, state }: Holder): string {
  if (name === REPEATS) return 'repeating';
  if (name) return `${state === 'dead' ? 'dead' : 'waiting'} for ${quote(name)}`;
  return state === 'waiting'
    ? 'kept for a first subscriber (retention)'
    : 'finished and kept (keepFinished, keepKeys)';
}

/** The error for what a later release has stored. */
export function newerFormat(found: number, known: number): MessagingError {
  const text = `The store has format ${found}, and this callpost knows only ${known}. It is untouched: upgrade callpost.`;
  return new MessagingError('invalid', text);
}
