// Reads built-in values by their base class's own methods, so that no subclass can change them on the way.

const KINDS = Object.entries({ Date, Map, Set, RegExp, URL, ArrayBuffer });
const TYPED_ARRAY = Object.getPrototypeOf(Uint8Array.prototype) as object;

/** The built-in class that a value is, or extends. For any other value, its `Symbol.toStringTag`. */
export function kindOf(value: object): string {
  if (ArrayBuffer.isView(value))
    return (
      (Reflect.get(TYPED_ARRAY, Symbol.toStringTag, value) as string | undefined) ?? 'DataView'
    );
  for (const [kind, type] of KINDS) if (value instanceof type) return kind;
  // The tag, unlike instanceof, also knows values from another realm.
  return Object.prototype.toString.call(value).slice(8, -1);
}

/** Tries `read`, then `ask`: a proxy, such as a reactive object, has no internal state to read. */
function ownState<Result>(read: () => Result, ask: () => Result): Result {
  try {
    return read();
  } catch {
    return ask();
  }
}

/** A date's ISO text, or null for an invalid date. */
export function textOfDate(date: Date): string | null {
  const time = ownState(
    () => Date.prototype.getTime.call(date),
    () => date.getTime(),
  );
  return Number.isNaN(time) ? null : new Date(time).toISOString();
}

/** A URL's text. */
export function textOfUrl(url: URL): string {
  return ownState(
    () => Reflect.get(URL.prototype, 'href', url),
    () => url.href,
  );
}

/** The members of a set, or the entries of a map. */
export function contentsOf(
  collection: Set<unknown> | Map<unknown, unknown>,
  kind: 'Set' | 'Map',
): unknown[] {
  const iterate = { Set, Map }[kind].prototype[Symbol.iterator] as (
    this: object,
  ) => Iterable<unknown>;
  const ask = () => [...collection];
  const contents = ownState(() => [...iterate.call(collection)], ask);
  // Some subclasses, such as immer's drafts, keep their contents elsewhere.
  return contents.length === 0 && collection.size > 0 ? ask() : contents;
}

/** The bytes of a typed array or a DataView, without a copy. */
export function bytesOf(view: ArrayBufferView, kind: string): Uint8Array {
  const base = kind === 'DataView' ? DataView.prototype : TYPED_ARRAY;
  const read = (name: keyof ArrayBufferView) => Reflect.get(base, name, view) as never;
  return new Uint8Array(read('buffer'), read('byteOffset'), read('byteLength'));
}
