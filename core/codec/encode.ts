import { isStream, isWebStream } from '../async/stream-kinds';
import { MessagingError } from '../errors/messaging-error';
import type { ClassCodec, ClassRegistry } from '../messages/class-registry';
import { quote } from '../util/text';
import { Attachment } from './attachment';
import { detailsOf } from './blobs';
import { bytesOf, contentsOf, kindOf, textOfDate, textOfUrl } from './built-ins';
import { CodecError, codecFailed, synchronous, tooDeep, tooLong } from './codec-error';
import { classesOf, fieldsOf } from './error-fields';
import { ExtrasBuilder } from './extras';
import { TAG, VIEWS, classesIn, exceeds, type Codec, type Encoded, type Slot } from './format';
import { keptTagOf, type KeptTag } from './kept-tags';
import { isMoved } from './transfer';

type Fields = Record<string, unknown>;
type NamedEncoder = { name: string; codec: Pick<ClassCodec, 'encode'> };

/** Writes a value as JSON, taking a snapshot. Throws `invalid` or `too_large`, naming the path. */
export function encode(value: unknown, codec: Codec, slot: Slot): Encoded {
  try {
    const encoder = new Encoder(codec, slot);
    const tree =
      slot.part === 'message' ? encoder.record(value as Fields, 1) : encoder.value(value, 0);
    const text = (slot.before ?? '') + JSON.stringify(tree ?? null) + (slot.after ?? '');
    const encoded: Encoded = { text, bytes: encoder.attachment?.join(), extras: undefined };
    if (exceeds(encoded, codec.maxMessageBytes)) throw tooLong(codec.maxMessageBytes);
    return encoder.extras ? { ...encoded, extras: encoder.extras.build() } : encoded;
  } catch (thrown) {
    throw CodecError.from(thrown).toError(slot.type, slot.part);
  }
}

/** Turns a value into a tree that JSON.stringify can take. What is plain already is not copied. */
class Encoder {
  attachment: Attachment | undefined;
  extras: ExtrasBuilder | undefined;
  readonly #codec: Codec;
  readonly #slot: Slot;
  /**
   * Counts down at least a byte for each value, so that a huge value is refused before it is
   * written.
   */
  #room: number;

  constructor(codec: Codec, slot: Slot) {
    this.#slot = slot;
    this.#codec = codec;
    this.#room = codec.maxMessageBytes;
  }

  /** Short, so that V8 puts it inline in the loops. */
  value(value: unknown, depth: number): unknown {
    this.#spend(typeof value === 'string' ? value.length + 1 : 1);
    if (typeof value === 'string' || typeof value === 'boolean') return value;
    if (typeof value === 'object') return value && this.#object(value, depth + 1);
    return Number.isFinite(value) && !Object.is(value, -0) ? value : this.#primitive(value);
  }

  /** Writes a primitive that JSON has no form for. */
  #primitive(value: unknown): unknown {
    switch (typeof value) {
      case 'number':
        return this.#codec.plain ? value : this.#tag('Number', value === 0 ? '-0' : `${value}`);
      case 'undefined':
        return this.#tag('Undefined', undefined);
      case 'bigint':
        // Hexadecimal converts in linear time, so a long bigint needs no limit of its own.
        return this.#tag('BigInt', value.toString(this.#codec.plain ? 10 : 16));
      default:
        throw new CodecError('invalid', `is a ${typeof value}, which cannot be sent`);
    }
  }

  record(record: Fields, depth: number): unknown {
    const fields = this.#fields(record, depth);
    // An undefined member has become a tag by now. Reading is much quicker than `in`, here and below.
    return fields[TAG] === undefined ? fields : this.#tag('Object', fields);
  }

  #object(value: object, depth: number): unknown {
    if (depth > this.#codec.maxDepth) throw tooDeep(this.#codec.maxDepth);
    if (Array.isArray(value)) return this.#list(value, depth, value);
    if (Object.getPrototypeOf(value) !== Object.prototype) return this.#special(value, depth);
    const isIterable =
      (value as Partial<AsyncIterable<unknown>>)[Symbol.asyncIterator] !== undefined;
    return isIterable ? this.#stream(value) : this.record(value as Fields, depth);
  }

  #special(value: object, depth: number): unknown {
    const kept = keptTagOf(value);
    if (kept) return this.#underKeptTag(value as Fields, kept, depth);
    // The registry may be that of a 1.0.0 receiver or bus in this process.
    const listed = (this.#codec.classes as Partial<ClassRegistry>).codecOf?.(value);
    if (listed) return this.#byCodec(value, listed, depth);
    const kind = kindOf(value);
    if (kind === 'Error' || kind === 'DOMException' || value instanceof Error)
      return this.#error(value as Error, depth);
    if (kind === 'Date') return this.#tag(kind, textOfDate(value as Date));
    if (kind === 'URL') return this.#tag(kind, textOfUrl(value as URL));
    if (kind === 'RegExp') return this.#tag(kind, new RegExp(value as RegExp).toString());
    if (kind === 'Set' || kind === 'Map')
      return this.#tag(kind, this.#list(contentsOf(value as Set<unknown>, kind), depth, value));
    if (kind === 'ArrayBuffer') return this.#bytes(kind, new Uint8Array(value as ArrayBuffer));
    if (ArrayBuffer.isView(value) && VIEWS.test(kind))
      return this.#bytes(kind, bytesOf(value, kind));
    if (kind === 'Blob' || kind === 'File') return this.#blob(value as Blob);
    return this.#instance(value as Fields, kind, depth);
  }

  #underKeptTag(value: Fields, kept: KeptTag, depth: number): unknown {
    if (value instanceof Error) return this.#error(value, depth, kept);
    if (!kept.isCodec) return this.#tag('Object', this.#fields(value, depth), kept);
    return this.#byCodec(value, { name: kept.class, codec: { encode: () => value.value } }, depth);
  }

  #byCodec(value: object, { name, codec }: NamedEncoder, depth: number): unknown {
    this.#extrasFor(`a value of the codec ${quote(name)}`);
    let data;
    try {
      data = synchronous(codec.encode(value));
    } catch (thrown) {
      throw codecFailed(name, thrown);
    }
    return this.#tag('Codec', this.value(data, depth), { class: name });
  }

  #extrasFor(what: string): ExtrasBuilder {
    return (this.extras ??= new ExtrasBuilder(what, this.#codec, this.#slot));
  }

  #stream(stream: object): unknown {
    const key = this.#extrasFor('a stream').addStream(stream);
    return this.#tag(isWebStream(stream) ? 'ReadableStream' : 'AsyncIterable', key);
  }

  #instance(value: Fields, kind: string, depth: number): unknown {
    const name = classesIn(this.#codec, this.#slot).nameOf(value);
    if (name !== undefined && !this.#codec.plain) {
      return this.#tag('Object', this.#fields(value, depth), { class: name });
    }
    if (typeof value.toJSON === 'function')
      return this.value((value.toJSON as () => unknown)(), depth);
    if (isStream(value)) return this.#stream(value);
    if (kind === 'Object') return this.record(value, depth);
    throw new CodecError('invalid', `is a ${kind}, which cannot be sent`);
  }

  #fields(record: Fields, depth: number): Fields {
    // JSON.stringify would call an inherited toJSON.
    let fields = record.toJSON === undefined ? record : { ...record };
    let key = '';
    try {
      // V8 reads fields much faster in this form of loop than over Object.keys.
      for (key in record) {
        if (!Object.prototype.hasOwnProperty.call(record, key)) continue;
        const value = record[key];
        this.#room -= key.length;
        const written = this.value(value, depth);
        if (written === value) continue;
        // A spread makes own properties, so the assignment cannot reach a setter such as __proto__.
        if (fields === record) fields = { ...record };
        fields[key] = written;
      }
    } catch (thrown) {
      throw CodecError.from(thrown).under(record, key);
    }
    return fields;
  }

  #list(list: unknown[], depth: number, holder: object): unknown[] {
    if (list.length > this.#room) throw tooLong(this.#codec.maxMessageBytes);
    // JSON.stringify would call a subclass's toJSON.
    let items = (list as { toJSON?: unknown }).toJSON === undefined ? list : plainCopyOf(list);
    let index = 0;
    try {
      for (; index < list.length; index++) {
        const item = list[index];
        const written = this.value(item, depth);
        if (written === item) continue;
        if (items === list) items = plainCopyOf(list);
        items[index] = written;
      }
    } catch (thrown) {
      throw CodecError.from(thrown).under(holder, index);
    }
    return items;
  }

  #error(error: Error, depth: number, kept?: KeptTag): unknown {
    const { exposeStacks } = this.#codec;
    const classes = classesIn(this.#codec, this.#slot);
    const isOurs = error instanceof MessagingError;
    const named = kept ?? classesOf(error, classes);
    const isExact = kept !== undefined || classes.nameOf(error) !== undefined;
    const fields = this.#fields(fieldsOf(error, isExact, exposeStacks), depth);
    // Nobody has vouched for the fields of a subclass, which may hold a socket or a cycle.
    if (named.class !== undefined && !isExact) {
      for (const key of Object.keys(error))
        if (!(key in fields) && key !== 'cause' && key !== 'stack')
          this.#ifPossible(error, key, fields, depth);
    }
    if (
      'cause' in error &&
      (exposeStacks || (isOurs && error.code === 'failed' && error.cause instanceof MessagingError))
    ) {
      this.#ifPossible(error, 'cause', fields, depth);
    }
    return this.#tag(isOurs ? 'MessagingError' : 'Error', fields, named);
  }

  /** Adds a part of an error to `fields`. A part that cannot be sent must not hide the error itself. */
  #ifPossible(error: Error, key: string, fields: Fields, depth: number): void {
    const [room, attached] = [this.#room, this.attachment?.length ?? 0];
    try {
      fields[key] = this.value(Reflect.get(error, key), depth);
    } catch {
      this.#room = room;
      this.attachment?.truncate(attached);
    }
  }

  #bytes(kind: string, bytes: Uint8Array): unknown {
    if (this.#slot.part !== 'error' && isMoved(bytes, this.#codec))
      return this.#tag(kind, this.#extrasFor('a transferred buffer').addMoved(bytes.buffer));
    this.#spend(bytes.length);
    return this.#tag(kind, (this.attachment ??= new Attachment(this.#codec)).add(bytes));
  }

  #blob(blob: Blob): unknown {
    const extras = this.#extrasFor('a Blob');
    const { binary, plain, maxMessageBytes } = this.#codec;
    this.#room -= binary && !plain ? blob.size : (blob.size * 4) / 3;
    if (this.#room < 0) throw tooLong(maxMessageBytes, ". Send the Blob's stream() instead");
    return this.#tag('Blob', extras.addBlob(blob), detailsOf(blob));
  }

  #tag(kind: string, v: unknown, more?: object): unknown {
    return this.#codec.plain ? v : { [TAG]: kind, ...more, v };
  }

  #spend(bytes: number): void {
    if ((this.#room -= bytes) < 0) throw tooLong(this.#codec.maxMessageBytes);
  }
}

/** Copies by index, since a subclass may have an iterator of its own. */
function plainCopyOf(list: unknown[]): unknown[] {
  const copy = new Array<unknown>(list.length);
  for (let index = 0; index < list.length; index++) copy[index] = list[index];
  return copy;
}
