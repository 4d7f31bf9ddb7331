import { withoutContext } from '../async/async-context';
import type { ClassCodec, ClassRegistry } from '../messages/class-registry';
import { revive } from '../messages/message';
import type { Class } from '../messages/types';
import { isRecord } from '../util/assertions';
import { quote } from '../util/text';
import { fromBase64 } from './base64';
import { blobFrom } from './blobs';
import {
  CodecError,
  codecFailed,
  misplacedStream,
  synchronous,
  tooDeep,
  tooManyStreams,
} from './codec-error';
import { errorFrom } from './error-fields';
import {
  MOST_STREAMS,
  TAG,
  VIEWS,
  classesIn,
  takesStreams,
  type Codec,
  type Encoded,
  type Slot,
} from './format';
import { keepTag, standIn, type KeptTag } from './kept-tags';

type Fields = Record<string, unknown>;

/** The bytes that came with a message's text. */
export type Attached = Omit<Encoded, 'text'>;

/** Turns parsed JSON back into values, in place. Throws `invalid` or `too_large`, naming the path. */
export function decode(
  tree: unknown,
  attached: Attached | undefined,
  codec: Codec,
  slot: Slot,
): unknown {
  if (typeof tree !== 'object' || tree === null) return tree;
  try {
    return new Decoder(codec, slot, attached).value(tree, 0);
  } catch (thrown) {
    throw CodecError.from(thrown).toError(slot.type, slot.part);
  }
}

class Decoder {
  readonly #codec: Codec;
  readonly #slot: Slot;
  readonly #attached: Attached | undefined;
  #taken = 0;

  constructor(codec: Codec, slot: Slot, attached: Attached | undefined) {
    this.#slot = slot;
    this.#codec = codec;
    this.#attached = attached;
  }

  value(tree: object, depth: number): unknown {
    if (Array.isArray(tree)) return this.#list(tree, depth + 1);
    if ((tree as Fields)[TAG] !== undefined && !this.#codec.plain)
      return this.#tagged(tree as Fields, depth + 1);
    return this.#fields(tree, depth + 1);
  }

  #list(list: unknown, depth: number): unknown[] {
    expect(Array.isArray(list));
    if (depth > this.#codec.maxDepth) throw tooDeep(this.#codec.maxDepth);
    for (let index = 0; index < list.length; index++) {
      const tree: unknown = list[index];
      if (typeof tree === 'object' && tree !== null) this.#member(list, index, tree, depth);
    }
    return list;
  }

  #fields(fields: unknown, depth: number): Fields {
    expect(isRecord(fields));
    if (depth > this.#codec.maxDepth) throw tooDeep(this.#codec.maxDepth);
    // V8 reads fields much faster in this form of loop than over Object.keys.
    for (const key in fields) {
      const tree = fields[key];
      if (
        typeof tree === 'object' &&
        tree !== null &&
        Object.prototype.hasOwnProperty.call(fields, key)
      )
        this.#member(fields, key, tree, depth);
    }
    return fields;
  }

  // JSON.parse makes even __proto__ an own property, so writing it back changes no prototype.
  #member(holder: object, key: string | number, tree: object, depth: number): void {
    try {
      const value = this.value(tree, depth);
      if (value !== tree) (holder as Fields)[key] = value;
    } catch (thrown) {
      throw CodecError.from(thrown).under(holder, key);
    }
  }

  #tagged(tag: Fields, depth: number): unknown {
    const { [TAG]: kind, v } = tag;
    switch (kind) {
      case 'Undefined':
        return undefined;
      case 'Number':
        expect(v === '-0' || String(Number(v)) === v);
        return Number(v);
      case 'BigInt':
        expect(/^-?[\da-f]+$/i.test(string(v)));
        return string(v)[0] === '-' ? -BigInt(`0x${string(v).slice(1)}`) : BigInt(`0x${string(v)}`);
      case 'Date':
        return v === null ? new Date(NaN) : dateFrom(string(v));
      case 'URL':
        return new URL(string(v));
      case 'RegExp': {
        const end = string(v).lastIndexOf('/');
        expect(string(v)[0] === '/' && end > 0);
        return new RegExp(string(v).slice(1, end), string(v).slice(end + 1));
      }
      case 'Set':
        return new Set(this.#list(v, depth));
      case 'Map': {
        const entries = this.#list(v, depth);
        expect(entries.every((entry) => Array.isArray(entry) && entry.length === 2));
        return new Map(entries as [unknown, unknown][]);
      }
      case 'Object': {
        const [fields, listed, kept] = [this.#fields(v, depth), this.#listed(tag), this.#kept(tag)];
        return kept ? standIn(fields, kept) : listed ? revive(listed, fields) : fields;
      }
      case 'Error':
      case 'MessagingError': {
        const [fields, kept] = [this.#fields(v, depth), this.#kept(tag)];
        const type = tag.type === undefined ? undefined : string(tag.type);
        const error = errorFrom(fields, kind !== 'Error', this.#listed(tag), type);
        return kept ? keepTag(error, { ...kept, type }) : error;
      }
      case 'Codec':
        return this.#byCodec(string(tag.class), v, depth);
      case 'Blob': {
        const { name, lastModified } = tag as { name?: string; lastModified?: number };
        expect(name === undefined || typeof name === 'string');
        expect(lastModified === undefined || typeof lastModified === 'number');
        return blobFrom(this.#buffer(v), string(tag.type), name, lastModified);
      }
      case 'ReadableStream':
      case 'AsyncIterable':
        return this.#stream(v, kind === 'ReadableStream');
      case 'ArrayBuffer':
        return this.#buffer(v);
      default:
        expect(VIEWS.test(string(kind)));
        return new globalThis[kind as 'Uint8Array'](this.#buffer(v));
    }
  }

  #byCodec(name: string, tree: unknown, depth: number): unknown {
    const codec = this.#codecNamed(name);
    if (!codec && !this.#slot.keepsTags)
      throw new CodecError(
        'invalid',
        `needs the codec ${quote(name)}. List it with classes() on both ends`,
      );
    if (depth > this.#codec.maxDepth) throw tooDeep(this.#codec.maxDepth);
    const data = typeof tree === 'object' && tree !== null ? this.value(tree, depth) : tree;
    if (this.#slot.keepsTags) return standIn({ value: data }, { class: name, isCodec: true });
    try {
      return synchronous(withoutContext(() => codec!.decode(data)));
    } catch (thrown) {
      throw codecFailed(name, thrown);
    }
  }

  #stream(key: unknown, isWeb: boolean): object {
    const [codec, slot] = [this.#codec, this.#slot];
    if (!takesStreams(codec, slot)) throw misplacedStream();
    if (slot.streams?.length === MOST_STREAMS) throw tooManyStreams(MOST_STREAMS);
    const stream = Number.isSafeInteger(key) && codec.receiveStream?.(key as number, isWeb, slot);
    expect(stream);
    (slot.streams ??= []).push(stream);
    return stream.value;
  }

  #codecNamed(name: string): ClassCodec | undefined {
    return (this.#codec.classes as Partial<ClassRegistry>).codecNamed?.(name);
  }

  #kept({ class: nearest, bases }: Fields): KeptTag | undefined {
    if (nearest === undefined || !this.#slot.keepsTags) return undefined;
    expect(bases === undefined || Array.isArray(bases));
    return { class: string(nearest), bases: bases?.map(string) };
  }

  /** The nearest of a tag's classes that this end lists. */
  #listed({ class: nearest, bases = [] }: Fields): Class | undefined {
    if (nearest === undefined || this.#slot.keepsTags) return undefined;
    expect(Array.isArray(bases));
    const classes = classesIn(this.#codec, this.#slot);
    if (this.#codecNamed(string(nearest)))
      throw new CodecError(
        'invalid',
        `came as the fields of ${quote(string(nearest))}, which has a codec here`,
      );
    return (
      classes.named(string(nearest)) ??
      bases.map((name) => classes.named(string(name))).find(Boolean)
    );
  }

  #buffer(v: unknown): ArrayBuffer {
    if (typeof v === 'string') return fromBase64(v).buffer as ArrayBuffer;
    if (typeof v === 'number') {
      const moved = this.#attached?.extras?.moved?.[v];
      expect(moved);
      return moved.buffer as ArrayBuffer;
    }
    const bytes = this.#attached?.bytes;
    const [offset, length] = v as [number, number];
    expect(
      bytes && Number.isInteger(offset) && Number.isInteger(length) && offset >= 0 && length > 0,
    );
    // Many tags on the same bytes would make a small message take much memory.
    expect(offset + length <= bytes.length && (this.#taken += length) <= bytes.length);
    if (length === bytes.buffer.byteLength) return bytes.buffer as ArrayBuffer;
    return new Uint8Array(bytes.subarray(offset, offset + length)).buffer;
  }
}

const ISO_DATE =
  /^((?:[+-]\d\d)?\d{4}-\d\d-(\d\d))(?:T\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d))?$/;

/** `new Date` would guess at any other text, take a time with no zone as local, and roll 31 February over. */
function dateFrom(text: string): Date {
  const [, day, dayOfMonth = ''] = ISO_DATE.exec(text) ?? [];
  const date = new Date(text);
  expect(day && !Number.isNaN(date.getTime()));
  expect(dayOfMonth < '29' || new Date(day).getUTCDate() === Number(dayOfMonth));
  return date;
}

function expect(holds: unknown): asserts holds {
  if (!holds) throw new CodecError('invalid', 'is a malformed tag');
}

function string(value: unknown): string {
  expect(typeof value === 'string');
  return value;
}
