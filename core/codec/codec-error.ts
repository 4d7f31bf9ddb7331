import { MessagingError } from '../errors/messaging-error';
import { isThenable } from '../util/assertions';
import { quote, textOf } from '../util/text';

/**
 * What is wrong with a value. The path is gathered while the stack unwinds, so success pays
 * nothing.
 */
export class CodecError {
  readonly #code: 'invalid' | 'too_large';
  readonly #what: string;
  readonly #steps: { holder: object; key: string | number }[] = [];

  constructor(code: 'invalid' | 'too_large', what: string) {
    this.#code = code;
    this.#what = what;
  }

  static from(thrown: unknown, subject = ''): CodecError {
    if (thrown instanceof CodecError) return thrown;
    return new CodecError('invalid', `${subject}cannot be read (${quote(textOf(thrown))})`);
  }

  /** Records that the bad value lies under `holder[key]`. */
  under(holder: object, key: string | number): this {
    this.#steps.unshift({ holder, key });
    return this;
  }

  /** `part` is the root of the path, such as "message" or "result". */
  toError(type: string, part: string): MessagingError {
    // A cycle shows as too great a depth, along which some object comes twice.
    const holders = this.#steps.map(({ holder }) => holder);
    const repeat = holders.findIndex((holder, index) => holders.indexOf(holder) < index);
    const path = (repeat < 0 ? this.#steps : this.#steps.slice(0, repeat))
      .map(({ key }) => (typeof key === 'number' ? `[${key}]` : `.${key}`))
      .join('');
    const [code, what] =
      repeat < 0 ? [this.#code, this.#what] : (['invalid', 'is a cycle'] as const);
    return new MessagingError(code, `In ${quote(type)}, ${quote(part + path)} ${what}.`);
  }
}

/** A value is nested too deeply. */
export function tooDeep(maxDepth: number): CodecError {
  return new CodecError('too_large', `is nested deeper than maxDepth (${maxDepth})`);
}

/** A message is too long. */
export function tooLong(maxMessageBytes: number, advice = ''): CodecError {
  return new CodecError('too_large', `goes past maxMessageBytes (${maxMessageBytes})${advice}`);
}

/** The far end speaks only version 1 of the protocol. */
export function tooNew(what: string, verb = 'is'): CodecError {
  const text = `${verb} ${what}, which needs version 2 of the protocol (callpost 1.1), but the far end speaks version 1`;
  return new CodecError('invalid', text);
}

/** Returns what a user's codec has returned, unless that is a promise. */
export function synchronous(returned: unknown): unknown {
  if (!isThenable(returned)) return returned;
  returned.then(undefined, () => {});
  throw new TypeError('a codec must not be async');
}

/** A user's codec has thrown. */
export function codecFailed(name: string, thrown: unknown): CodecError {
  return new CodecError('invalid', `failed in the codec ${quote(name)} (${quote(textOf(thrown))})`);
}

/** A value holds too many streams. */
export function tooManyStreams(most: number): CodecError {
  return new CodecError('too_large', `is a stream past the ${most} that one value may hold`);
}

/** A stream is in a place that cannot hold one. */
export function misplacedStream(): CodecError {
  const text =
    'is a stream, which only the message or result of a call between two callpost ends can hold';
  return new CodecError('invalid', text);
}
