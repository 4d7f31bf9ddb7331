import { discardStreamsIn } from '../../async/stream-source';
import { withBlobs } from '../../codec/blobs';
import { decode } from '../../codec/decode';
import { encode } from '../../codec/encode';
import { classesOf } from '../../codec/error-fields';
import type { Codec, Encoded, Owner } from '../../codec/format';
import { keptTagOf } from '../../codec/kept-tags';
import { GatewayFailure, InvalidOutput } from '../../errors/failures';
import { MessagingError } from '../../errors/messaging-error';
import { isRecord } from '../../util/assertions';
import { quote, textOf } from '../../util/text';
import { INTERNAL_ERROR, OPENING, rpcCodeOf } from '../protocol';
import type { Settings } from '../settings';

/** What a reply answers. */
export interface Asked {
  /** The JSON-RPC id, as JSON text. */
  readonly wireId: string;
  readonly type: string;
  /** `wireId` is the id of a stream in a message or a result, and the reply ends that stream. */
  readonly isValueStream?: boolean;
}

/** Writes a result, or the error that says why it cannot be sent. */
export function resultReply({ wireId, type }: Asked, result: unknown, codec: Codec): Encoded {
  try {
    const before = `${OPENING}"id":${wireId},"result":`;
    return encode(result, codec, { type, part: 'result', before, after: '}' });
  } catch (error) {
    discardStreamsIn(result);
    return faultReply({ wireId, type }, error as MessagingError, codec);
  }
}

/** Returns a reply with its Blobs read, or the error that says why they cannot be. */
export async function replyWithBlobs(asked: Asked, reply: Encoded, codec: Codec): Promise<Encoded> {
  try {
    return await withBlobs(reply);
  } catch (error) {
    reply.extras?.streams?.forEach((source) => source.release());
    return faultReply(asked, error as MessagingError, codec);
  }
}

/** Writes what was thrown, or the error that says why it cannot be sent. */
export function errorReply(
  asked: Asked,
  thrown: unknown,
  codec: Codec,
  settings: Settings,
): Encoded {
  const classes = codec.classes.ofErrors(asked.type);
  const isPublic =
    thrown instanceof MessagingError ||
    keptTagOf(thrown) !== undefined ||
    (thrown instanceof Error
      ? classesOf(thrown, classes).class !== undefined
      : Object(thrown) === thrown && classes.nameOf(thrown as object) !== undefined);
  const isOwnFault = thrown instanceof InvalidOutput;
  if (settings.maskErrors && (isOwnFault || !isPublic)) {
    settings.report(thrown);
    return write(asked, INTERNAL_ERROR, new Error('internal error'), withoutLimits(codec));
  }
  if (settings.maskErrors && thrown instanceof GatewayFailure) {
    settings.report(thrown);
    const { code, mayHaveRun, retryAfter } = thrown;
    const text = `${quote(asked.type)} failed between a gateway and its service.`;
    thrown = new MessagingError(code, text, { mayHaveRun, retryAfter });
  }
  try {
    return write(asked, isOwnFault ? INTERNAL_ERROR : rpcCodeOf(thrown), thrown, codec);
  } catch (error) {
    const code = error instanceof MessagingError ? error.code : 'invalid';
    const text = `${textOf(error)} The handler had thrown ${quote(textOf(thrown))}.`;
    return faultReply(asked, { code, message: text }, codec);
  }
}

/**
 * Writes a failure of callpost's own, after the handler has run. The reply is short, and always
 * fits.
 */
export function faultReply(
  asked: Asked,
  { code, message }: Pick<MessagingError, 'code' | 'message'>,
  codec: Codec,
): Encoded {
  const error = new MessagingError(code, message, { mayHaveRun: true });
  return write(asked, INTERNAL_ERROR, error, withoutLimits(codec));
}

function withoutLimits(codec: Codec): Codec {
  return { ...codec, maxMessageBytes: Infinity, maxDepth: Infinity, exposeStacks: false };
}

function write(asked: Asked, code: number, thrown: unknown, codec: Codec): Encoded {
  const { wireId, type, isValueStream } = asked;
  const head = isValueStream ? `"method":"rpc.end","params":{"stream":${wireId}` : `"id":${wireId}`;
  const message = JSON.stringify(textOf(thrown));
  const before = `${OPENING}${head},"error":{"code":${code},"message":${message},"data":`;
  return encode(thrown, codec, {
    type,
    part: 'error',
    before,
    after: isValueStream ? '}}}' : '}}',
  });
}

/** Reads what was thrown from a reply's `error`. Throws if it cannot be decoded. */
export function thrownIn(error: unknown, line: Encoded, codec: Codec, owner: Owner): unknown {
  if (!isRecord(error) || !('data' in error)) return new Error(textOf(error));
  return decode(error.data, line, codec, {
    type: owner.type,
    keepsTags: owner.keepsTags,
    part: 'error',
  });
}
