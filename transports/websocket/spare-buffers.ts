// Fresh memory costs a page fault for each 4 KiB, which is many times the cost of filling it. So a
// long frame's buffer is reused once the frame has been written. The spares are held weakly, so an
// idle process frees them.
const MOST_SPARES = 4;
const spares: WeakRef<ArrayBufferLike>[] = [];

/** Returns a buffer for a frame. It may hold old bytes, so the caller must overwrite all of it. */
export function allocate(length: number): Uint8Array {
  const spare = spares.pop()?.deref();
  const fits = spare && spare.byteLength >= length && spare.byteLength <= 2 * length;
  return fits ? new Uint8Array(spare, 0, length) : new Uint8Array(length);
}

/** Takes back a buffer from {@link allocate} that nothing uses any more. */
export function recycle({ buffer }: Uint8Array): void {
  if (spares.length < MOST_SPARES) spares.push(new WeakRef(buffer));
}

const newest: { frame?: WeakRef<Uint8Array> } = {};

/**
 * Keeps the newest received frame until the next frame, or until a full garbage collection. That
 * frame tends to lie at the top of the C heap, where it stops glibc from returning all the memory
 * below to the system.
 */
export function pin(frame: Uint8Array): Uint8Array {
  newest.frame = new WeakRef(frame);
  return frame;
}
