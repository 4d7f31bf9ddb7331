import { CancelScope } from '../../core/async/cancel-scope';
import { forward, runTask } from '../../core/async/task';
import { MessagingError } from '../../core/errors/messaging-error';
import { quote } from '../../core/util/text';
import { textDecoder } from '../../core/util/utf8';
import type { Settings } from '../../core/wire/settings';

/** A body that cannot be read as text. */
export class BodyError extends MessagingError {
  readonly status: number;

  constructor(status: 400 | 413 | 415, text: string) {
    super(status === 413 ? 'too_large' : 'invalid', text);
    this.status = status;
  }
}

/** Waits for `work`, and fails as `unavailable` after `ms`. */
export function within<T>(
  work: () => Promise<T>,
  ms: number,
  otherwise: string,
  scope?: CancelScope,
): Promise<T> {
  return runTask(scope, (task) => {
    task.after(ms, () =>
      task.reject(new MessagingError('unavailable', `${otherwise} (${ms} ms).`)),
    );
    forward(work(), task);
  });
}

/** Reads the next chunk of a body, unless the client stalls. */
export function nextChunk(
  chunks: AsyncIterator<Uint8Array>,
  silenceTimeout: number,
  scope: CancelScope,
) {
  return within(() => chunks.next(), silenceTimeout, 'the body stalled for silenceTimeout', scope);
}

/**
 * Reads a whole body, which counts against the receiver's memory while it arrives. `checkLength` sees
 * the length after each chunk, and throws to stop the read.
 */
export async function readBody(
  chunks: AsyncIterator<Uint8Array>,
  { silenceTimeout, memory }: Settings,
  checkLength: (length: number) => void,
): Promise<Uint8Array> {
  const reading = new CancelScope();
  const backlog = memory.backlog((error) => {
    backlog.set(0);
    reading.cancel(error);
  });
  try {
    return await gather({ next: () => nextChunk(chunks, silenceTimeout, reading) }, (length) => {
      checkLength(length);
      backlog.grow(length);
    });
  } finally {
    backlog.set(0);
  }
}

async function gather(chunks: AsyncIterator<Uint8Array>, check: (length: number) => void) {
  const parts: Uint8Array[] = [];
  let length = 0;
  for (let chunk; !(chunk = await chunks.next()).done;) {
    check((length += chunk.value.length));
    parts.push(chunk.value);
  }
  if (parts.length === 1) return parts[0]!;
  const whole = new Uint8Array(length);
  parts.reduce((offset, part) => (whole.set(part, offset), offset + part.length), 0);
  return whole;
}

/**
 * Decodes a body by its byte-order mark, else by its declared charset, else as UTF-8. Never guesses
 * a charset.
 */
export function textOfBody(bytes: Uint8Array, declared: string | undefined): string {
  const charset = charsetByMark(bytes) ?? declared ?? 'utf-8';
  let decoder;
  try {
    decoder = textDecoder(charset, true);
  } catch {
    throw new BodyError(415, `the charset ${quote(charset)} is not known. Send UTF-8.`);
  }
  try {
    const text = decoder.decode(bytes);
    // JSON never holds a NUL, but UTF-16 or UTF-32 that is decoded as a narrower charset is full of
    // NULs.
    if (!text.includes('\0')) return text;
  } catch {
    // Refused below.
  }
  throw new BodyError(
    400,
    `the body is not ${charset} text. Send UTF-8, or give the charset in Content-Type.`,
  );
}

function charsetByMark([first, second, third]: Uint8Array): string | undefined {
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  return first === 0xef && second === 0xbb && third === 0xbf ? 'utf-8' : undefined;
}
