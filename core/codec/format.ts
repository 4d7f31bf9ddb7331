import type { RemoteStream } from '../async/remote-stream';
import type { StreamSource } from '../async/stream-source';
import type { ClassNames, ClassRegistry } from '../messages/class-registry';
import { toUtf8 } from '../util/utf8';

/** The key that marks an object as a tag: a value that JSON has no form for. */
export const TAG = '$cp';

/** The views of bytes that cross a boundary, by their tags. */
export const VIEWS = /^(?:(?:Big)?(?:Int|Uint)|Float)(?:8|16|32|64)(?:Clamped)?Array$|^DataView$/;

/** How values are written and read at one boundary. */
export interface Codec {
  readonly classes: ClassRegistry;
  readonly maxDepth: number;
  readonly maxMessageBytes: number;
  /** Errors take their stack and cause along. */
  readonly exposeStacks: boolean;
  /** Long runs of bytes may travel beside the text. */
  readonly binary?: boolean;
  /** Buffers that `transfer` has marked may move as they are. */
  readonly transfers?: boolean;
  readonly allocate?: (length: number) => Uint8Array;
  /** Ordinary JSON with no tags, for a client that is not callpost. */
  readonly plain?: boolean;
  /** The version of the protocol, once two ends have agreed on one. */
  readonly version?: number;
  /** A message or a result may hold streams. */
  readonly carriesStreams?: boolean;
  /** Starts the reading end of the stream with this id. Returns undefined if the id is taken. */
  readonly receiveStream?: (key: number, isWeb: boolean, slot: Slot) => RemoteStream | undefined;
}

/** The call that a value is a part of. */
export interface Owner {
  /** The message's name. */
  readonly type: string;
  /** The call is being forwarded, so its instances are read as stand-ins that keep their tags. */
  readonly keepsTags?: boolean;
}

/** Where a value belongs, for the text around it and for errors. */
export interface Slot extends Owner {
  /** The root of paths in errors. A `message` is written as its bare fields. */
  readonly part: 'message' | 'result' | 'item' | 'error' | 'data';
  readonly before?: string;
  readonly after?: string;
  /** The streams that decoding has started, even if it then failed. */
  streams?: RemoteStream[];
}

/** How many streams one message or result may hold. */
export const MOST_STREAMS = 1000;

/** Whether a slot may hold streams. */
export function takesStreams({ carriesStreams, plain }: Codec, { part }: Slot): boolean {
  return carriesStreams === true && !plain && (part === 'message' || part === 'result');
}

/** The classes that are listed for a slot. */
export function classesIn({ classes }: Codec, { type, part }: Slot): ClassNames {
  // The registry may be that of a 1.0.0 receiver in this process.
  return part === 'error' && 'ofErrors' in classes ? classes.ofErrors(type) : classes;
}

/** JSON text, and the bytes that its tags point into. */
export interface Encoded {
  readonly text: string;
  readonly bytes?: Uint8Array;
  /** Present if the value needs version 2 of the protocol. */
  readonly extras?: Extras;
}

/** What a value holds beyond version 1 of the protocol. */
export interface Extras {
  /** The first such part, for errors. */
  readonly what: string;
  /** The buffers that move, each as a frame of its own. */
  moved?: Uint8Array[];
  streams?: StreamSource[];
  /** Present until the value's Blobs are read. Such a value must not be sent yet. */
  blobs?: { add(blob: Blob): string; fillIn(encoded: Encoded): Promise<Encoded> };
}

/**
 * What an encoded value counts for in byte limits and stream windows. Both ends get the same
 * number.
 */
export function sizeOf({ text, bytes, extras }: Encoded): number {
  const size = text.length + (bytes?.length ?? 0);
  return extras?.moved?.reduce((sum, { length }) => sum + length, size) ?? size;
}

/** Whether a value takes more than `limit` bytes on the wire, apart from what moves. Most answers need no UTF-8 pass. */
export function exceeds({ text, bytes }: Encoded, limit: number): boolean {
  const room = limit - (bytes?.length ?? 0);
  if (text.length * 3 <= room) return false;
  return text.length > room || toUtf8(text).length > room;
}

/** The default limits on one message. */
export const CODEC_LIMITS = { maxMessageBytes: 16 * 1024 * 1024, maxDepth: 128 };
