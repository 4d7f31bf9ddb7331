import { withBlobs } from '../codec/blobs';
import { tooLong } from '../codec/codec-error';
import { decode } from '../codec/decode';
import { encode } from '../codec/encode';
import { CODEC_LIMITS, exceeds, type Codec, type Encoded } from '../codec/format';
import { MessagingError } from '../errors/messaging-error';
import { revive } from '../messages/message';
import { checkHeaders } from '../pipeline/request';
import { isRecord } from '../util/assertions';
import { quote, textOf } from '../util/text';
import type { Catalog } from './catalog';
import { BusEnvelope } from './envelope';

const LONGEST_ERROR = 64 * 1024;

/** What identifies a message in a store or on a bridge, beside its encoded body. */
export interface Label {
  readonly id: string;
  readonly topic: string;
  readonly time: number;
}

function codecOf(catalog: Catalog): Codec {
  return {
    classes: catalog.registry.classes,
    maxMessageBytes: CODEC_LIMITS.maxMessageBytes,
    maxDepth: CODEC_LIMITS.maxDepth,
    exposeStacks: false,
  };
}

/**
 * Writes a message for a store or a bridge: its `data`, and the fields of `more`. The text comes in
 * a promise only if there are Blobs to read.
 */
export function writeBody(
  catalog: Catalog,
  { topic, data, kind }: Pick<BusEnvelope, 'topic' | 'data' | 'kind'>,
  more: object,
): string | Promise<string> {
  const type = topic as string;
  const codec = codecOf(catalog);
  const parts = [
    encode(data, codec, {
      type,
      part: kind?.messageClass ? 'message' : 'data',
      before: '{"data":',
    }),
  ];
  for (const key of Object.keys(more)) {
    const value = more[key as keyof object] as unknown;
    if (value !== undefined)
      parts.push(encode(value, codec, { type, part: 'data', before: `,"${key}":` }));
  }
  const join = (whole: Encoded[]) => {
    const text = `${whole.reduce((start, part) => start + part.text, '')}}`;
    if (!exceeds({ text }, codec.maxMessageBytes)) return text;
    throw tooLong(codec.maxMessageBytes).toError(type, 'data');
  };
  if (!parts.some(({ extras }) => extras?.blobs)) return join(parts);
  return Promise.all(parts.map(async (part) => withBlobs(part))).then(join);
}

/**
 * Reads what {@link writeBody} wrote. The data gets its class, if this bus knows a class by the
 * topic's name.
 */
export function readBody(
  catalog: Catalog,
  { id, topic, time }: Label,
  body: string,
  publisher?: unknown,
) {
  try {
    const codec = codecOf(catalog);
    const slot = { type: topic, part: 'data' } as const;
    const fields = JSON.parse(body) as Record<string, unknown>;
    // JSON.parse makes even __proto__ an own property, so writing it back changes no prototype.
    for (const key of Object.keys(fields))
      fields[key] = decode(fields[key], undefined, codec, slot);
    const kind = catalog.named(topic);
    if (kind?.messageClass && !isRecord(fields.data))
      throw new TypeError('its data is not an object');
    const data = kind?.messageClass
      ? revive(kind.messageClass, fields.data as object)
      : fields.data;
    const headers = fields.headers === undefined ? undefined : checkHeaders(fields.headers);
    const envelope = new BusEnvelope(topic, data, kind, {
      headers,
      publisher: publisher ?? fields.publisher,
    });
    envelope.madeId = id;
    envelope.madeTime = time;
    return { envelope, fields };
  } catch (cause) {
    throw new MessagingError('invalid', `${quote(topic)} cannot be decoded: ${textOf(cause)}`, {
      cause,
    });
  }
}

/** Writes why a delivery failed. Falls back to the error's text, and so never throws. */
export function writeError(catalog: Catalog, error: unknown): string {
  const codec = { ...codecOf(catalog), exposeStacks: true, maxMessageBytes: LONGEST_ERROR };
  try {
    const { text, extras } = encode(error, codec, { type: '', part: 'error' });
    if (!extras?.blobs) return text;
  } catch {
    // The error's text will do.
  }
  return JSON.stringify(textOf(error).slice(0, 1000));
}

/** Reads what {@link writeError} wrote. */
export function readError(catalog: Catalog, text: string): unknown {
  return decode(JSON.parse(text), undefined, codecOf(catalog), { type: '', part: 'error' });
}
