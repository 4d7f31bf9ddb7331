const SLOT_BYTES = 16;
const OBJECT_BYTES = 48;

/**
 * Estimates the bytes of memory that a value takes. Stops counting past `most`, and runs no getter.
 */
export function bytesOfValue(value: unknown, most: number): number {
  let bytes = 0;
  const objects = new Set<object>();
  const add = (part: unknown) => {
    bytes += SLOT_BYTES + (typeof part === 'string' ? 2 * part.length : 0);
    if (typeof part === 'object' && part !== null) objects.add(part);
  };
  add(value);
  try {
    for (const object of objects) {
      if ((bytes += OBJECT_BYTES) > most) break;
      if (ArrayBuffer.isView(object) || object instanceof ArrayBuffer) bytes += object.byteLength;
      else if (Array.isArray(object) || object instanceof Set) object.forEach(add);
      else if (object instanceof Map) object.forEach((entry, key) => (add(key), add(entry)));
      else
        for (const key of Object.keys(object))
          add(Object.getOwnPropertyDescriptor(object, key)?.value);
    }
  } catch {
    // A Proxy threw when it was read. Encoding the reply fails for the same reason.
  }
  return bytes;
}
