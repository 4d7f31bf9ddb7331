import { MessagingError } from '../../errors/messaging-error';
import { List, getOrCreate, unlink } from '../../util/collections';
import { quote } from '../../util/text';
import type { Host } from '../host';
import type { Settings } from '../settings';

type Drop = () => void;

// By the peer's key and not by its link, since each exchange is a link of its own.
const openByEnd = new WeakMap<Settings, Map<string, List<Drop>>>();

/** A stream's place among those that one peer has open. */
export interface OpenStream {
  /** The stream has been read, which makes it the last to be dropped. */
  touch(): void;
  close(): void;
}

/**
 * Counts a stream of a result against `maxOpenStreams`. Past that limit the least recently
 * read stream is dropped. To refuse the new one would lock out a caller that forgets streams.
 */
export function countOpen(
  { settings, peer }: Host,
  type: string,
  drop: (error: MessagingError) => void,
): OpenStream {
  const { maxOpenStreams } = settings;
  const key = peer?.key ?? '';
  const byPeer = getOrCreate(openByEnd, settings, () => new Map());
  const open = getOrCreate(byPeer, key, () => new List());
  let place = open.add(() => {
    const text = `A stream in the result of ${quote(type)} was dropped unread, past maxOpenStreams (${maxOpenStreams}). Read or cancel each stream of a result.`;
    drop(new MessagingError('overloaded', text, { mayHaveRun: true }));
  });
  if (open.size > maxOpenStreams) open.shift()!();
  return {
    touch() {
      if (!place.list) return;
      unlink(place);
      place = open.add(place.value);
    },
    close() {
      unlink(place);
      if (open.size === 0 && byPeer.get(key) === open) byPeer.delete(key);
    },
  };
}
