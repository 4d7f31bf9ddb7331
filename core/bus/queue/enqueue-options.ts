import { MessagingError } from '../../errors/messaging-error';
import type { Store, StoredMessage } from '../../store/store';
import { assertArgument, checkDuration, checkText } from '../../util/assertions';
import { quote } from '../../util/text';
import type { BusEnvelope, EnvelopeOptions } from '../envelope';
import { checkPriority } from '../selectors';

/** The options of `enqueue`. Times are in milliseconds. */
export interface EnqueueOptions extends EnvelopeOptions {
  /** A higher priority goes first. Default: the priority of the topic or class, else 0. */
  priority?: number;
  /** Holds the message back for this long. */
  delay?: number;
  /** Holds the message back until this time. */
  at?: Date | number;
  /** Delivers the message again at this interval, until `bus.archive.drop(id)`. */
  repeat?: number;
  /** Expires the message if it is still undelivered this long after it fell due. */
  expiry?: number;
  /** Becomes the message's id. Another `enqueue` with the same key does nothing. */
  key?: string;
  /**
   * With `false` the message is not stored, and reaches only this bus's running subscribers, at
   * most once.
   */
  store?: boolean;
}

/** When and how urgently a message is to be delivered. */
export type Schedule = Pick<
  StoredMessage,
  'priority' | 'dueAt' | 'expiresAt' | 'isKeyed' | 'series'
>;

/** Checks the options against each other, and against the store if the message goes there. */
export function scheduleOf(
  envelope: BusEnvelope,
  options: EnqueueOptions,
  store: Store | undefined,
): Schedule {
  const { delay, at, repeat, expiry, key } = options;
  const priority = checkPriority(options.priority ?? envelope.kind?.priority);
  assertArgument(delay === undefined || at === undefined, 'With `at`, delay', 'left out', delay);
  const dueAt = Math.ceil(
    at === undefined ? envelope.stamp() + checkDuration('delay', delay ?? 0) : Number(at),
  );
  assertArgument(
    Number.isSafeInteger(dueAt),
    at === undefined ? 'delay' : 'at',
    'a finite time',
    at ?? delay,
  );
  assertArgument(
    repeat === undefined || (Number.isSafeInteger(repeat) && repeat > 0),
    'repeat',
    'a whole number of milliseconds',
    repeat,
  );
  assertArgument(
    repeat === undefined || options.channel === undefined,
    'With `repeat`, channel',
    'left out',
    options.channel,
  );
  if (key !== undefined)
    assertArgument(
      checkText('key', key).length <= 200,
      'key',
      '200 characters at most',
      key.length,
    );

  const used = {
    priority: priority !== 0,
    delay: delay !== undefined || at !== undefined,
    repeat: repeat !== undefined,
  };
  const refused = store?.refuses?.find((option) => used[option]);
  const unstored = !store && (repeat === undefined ? key !== undefined && 'key' : 'repeat');
  if (refused ?? unstored) {
    const why = refused
      ? `this store cannot honour \`${refused}\``
      : `\`${unstored}\` needs the message to be stored`;
    throw new MessagingError(
      'invalid',
      `${quote(envelope.topic.toString())} was not enqueued: ${why}.`,
    );
  }
  const expiresAt = Math.ceil(dueAt + checkDuration('expiry', expiry ?? Infinity));
  return {
    priority,
    dueAt,
    expiresAt: Number.isSafeInteger(expiresAt) ? expiresAt : undefined,
    isKeyed: key !== undefined,
  };
}
