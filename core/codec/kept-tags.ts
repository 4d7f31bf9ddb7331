// A gateway has none of the classes and codecs of the calls that it forwards. So each value keeps
// the names in its tag, and is written under the same tag again.
import { revive } from '../messages/message';
import type { ErrorClasses } from './error-fields';

/** The names that a value's tag held. */
export interface KeptTag extends ErrorClasses {
  readonly class: string;
  /** The codec's data is the value's one field, `value`. */
  readonly isCodec?: boolean;
}

const KEPT = Symbol.for('callpost.tag');

/** Any class will do, since only a plain object takes the encoder's fast path. */
class StandIn {}

/** Makes the stand-in for an instance with these fields. */
export function standIn(fields: object, tag: KeptTag): object {
  return keepTag(revive(StandIn, fields), tag);
}

/** Marks a value with its tag. The mark is enumerable, so that a copy of an error has it too. */
export function keepTag<Value extends object>(value: Value, tag: KeptTag): Value {
  return Object.assign(value, { [KEPT]: tag });
}

/** The tag that a value has kept, if any. */
export function keptTagOf(value: unknown): KeptTag | undefined {
  return (value as { [KEPT]?: KeptTag } | undefined)?.[KEPT];
}
