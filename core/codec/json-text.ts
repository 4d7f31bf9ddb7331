// Reads JSON text without parsing it. JSON.parse builds whatever it is given, and 16 MB of `{},`
// become 350 MB of objects before any limit could be checked.

/** Shorter text is harmless to parse, so its limits are checked afterwards. */
export const LONG_TEXT = 32 * 1024;

// What V8 takes for each part of a value, rounded up.
const SLOT_BYTES = 8;
const CONTAINER_BYTES = 56;
const FRACTION_BYTES = 16;
const STRING_BYTES = 32;
const NEW_KEY_BYTES = 160;
const INDEX_KEY_BYTES = 320;
const TAG_BYTES = 400;
// From this many keys on, an object is a hash table, and shares nothing with others of its shape.
const MOST_SHARED_KEYS = 127;

const LIGHT_TAG = /"\$cp":"(?:Date|Undefined|Number|BigInt|Object)"/y;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;

// The hashes of the shapes that were seen lately. Objects of one shape share the memory of their keys.
let knownShapes: Int32Array | undefined;
let seed = 0;

/** An object or array whose end has not been reached. */
interface Open {
  shape: number;
  keys: number;
}

/** The index of the quote that ends the string which starts at `start`, or the text's length. */
export function endOfString(text: string, start: number): number {
  for (let end = start; (end = text.indexOf('"', end + 1)) >= 0;) {
    let before = end - 1;
    while (text.charCodeAt(before) === BACKSLASH) before--;
    if ((end - before) % 2 === 1) return end;
  }
  return text.length;
}

/**
 * About how many bytes of memory the text takes once it is parsed and decoded. Undefined if it is
 * certainly nested deeper than `maxDepth`.
 */
export function bytesWhenParsed(text: string, maxDepth: number): number | undefined {
  // A tag adds a level to each of a value's own, and the message around it adds a few.
  const deepest = 2 * maxDepth + 8;
  const width = /[\u0100-\uffff]/.test(text) || text.includes('\\u') ? 2 : 1;
  const open: Open[] = [];
  let bytes = 0;
  let depth = 0;
  let start = 0;
  let end = 0;
  for (let index = 0; index < text.length; index++) {
    switch (text.charCodeAt(index)) {
      case QUOTE:
        start = index;
        index = end = endOfString(text, start);
        bytes += STRING_BYTES + (end - start) * width;
        break;
      case 0x3a: // :
        bytes += bytesOfKey(text, start, end, width, open[depth]);
        start = end;
        break;
      case 0x5b: // [
      case 0x7b: {
        if (++depth > deepest) return undefined;
        const container = (open[depth] ??= { shape: 0, keys: 0 });
        container.shape = container.keys = 0;
        bytes += CONTAINER_BYTES;
        break;
      }
      case 0x5d: // ]
      case 0x7d:
        if (depth > 0) depth--;
        break;
      case 0x2c: // ,
        bytes += SLOT_BYTES;
        break;
      case 0x2e: // . e E -
      case 0x65:
      case 0x45:
      case 0x2d:
        bytes += FRACTION_BYTES;
    }
  }
  return bytes;
}

/** What the string from `start` to `end` takes as a key, beyond what it would as a value. Often less. */
function bytesOfKey(
  text: string,
  start: number,
  end: number,
  width: number,
  object?: Open,
): number {
  if (!object || start === end) return 0;
  if (!knownShapes) [knownShapes, seed] = [new Int32Array(4096), (Math.random() * 2 ** 32) | 0];
  let shape = object.shape ^ seed;
  for (let index = start; index < end; index++)
    shape = Math.imul(shape ^ (shape >>> 15) ^ text.charCodeAt(index), 0x01000193);
  object.shape = shape;
  // A key of digits makes a table of elements, and an escape may hide either that or a tag.
  const first = text.charAt(start + 1);
  if (first === '\\' || (first >= '0' && first <= '9'))
    return object.keys++ === 0 ? INDEX_KEY_BYTES : NEW_KEY_BYTES;
  const isShared = ++object.keys <= MOST_SHARED_KEYS && knownShapes[shape >>> 20] === shape;
  knownShapes[shape >>> 20] = shape;
  LIGHT_TAG.lastIndex = start;
  const tagBytes = first === '$' && !LIGHT_TAG.test(text) ? TAG_BYTES : 0;
  return tagBytes + (isShared ? -STRING_BYTES - (end - start) * width : NEW_KEY_BYTES);
}
