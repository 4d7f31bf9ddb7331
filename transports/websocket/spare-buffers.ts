// Fresh memory costs a page fault for each 4 KiB, which is many times the cost of filling it. So a
// long frame's buffer is reused once the frame has been written. The spares are held weakly, so an
// idle process frees them.
const MOST_SPARES = 4;
// More spares are kept while they are this short, so that there are enough for a stream's window.
const SHORT_SPARES_BYTES = 2 * 1024 * 1024;
let held: WeakRef<ArrayBufferLike[]> | undefined;

function spares(): ArrayBufferLike[] {
  let list = held?.deref();
  if (!list) held = new WeakRef((list = []));
  return list;
}

/** Returns a buffer for a frame. It may hold old bytes, so the caller must overwrite all of it. */
export function allocate(length: number): Uint8Array {
  const spare = spares().pop();
  const fits = spare && spare.byteLength >= length && spare.byteLength <= 2 * length;
  return fits ? new Uint8Array(spare, 0, length) : new Uint8Array(length);
}

/** Takes back a buffer from {@link allocate} that nothing uses any more. */
export function recycle({ buffer }: Uint8Array): void {
  const list = spares();
  if (list.length < Math.max(MOST_SPARES, SHORT_SPARES_BYTES / buffer.byteLength))
    list.push(buffer);
}

const LONG_FRAME_BYTES = 64 * 1024;
// Just under the largest block by which glibc adjusts its thresholds.
const LARGE_BLOCK_BYTES = 31 * 1024 * 1024;
let hasSeenLongFrame = false;

/**
 * Keeps glibc from returning the memory of received frames to the system after each garbage
 * collection, only to fault it in again. glibc keeps twice the largest block that it has freed, so
 * the first long frame makes one such block, which is never touched.
 */
export function noteReceived(frame: Uint8Array): Uint8Array {
  if (hasSeenLongFrame || frame.length < LONG_FRAME_BYTES) return frame;
  hasSeenLongFrame = true;
  Buffer.allocUnsafeSlow(LARGE_BLOCK_BYTES);
  return frame;
}
