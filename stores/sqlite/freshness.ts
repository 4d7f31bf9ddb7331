import type { Tables } from './tables';

// Another process's drop within this time of a claim is racing with the delivery anyway.
const FRESH_MS = 5;

/** How many drops this process has made, through any handle. */
let drops = 0;

/** Ends the freshness of every claim. */
export function noteDrop(): void {
  drops++;
}

/**
 * Returns a function that says whether claims which are made now need no second look. A look takes
 * a file lock, which costs as much as the rest of a quick delivery.
 */
export function freshness(tables: Tables): () => boolean {
  const [claimedAt, dropsBefore] = [Date.now(), drops];
  let changesBefore: number | undefined;
  return () => {
    if (drops !== dropsBefore || Math.abs(Date.now() - claimedAt) >= FRESH_MS) return false;
    // A handler's own SQL may have removed the next message.
    const changes = tables.all<{ n: number }>('SELECT total_changes() AS n')[0]!.n;
    return changes === (changesBefore ??= changes);
  };
}
