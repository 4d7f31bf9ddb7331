import { assertArgument, checkCount, checkDuration } from '../../util/assertions';
import { backoff, type Backoff, type PauseAfter } from '../../util/backoff';

/** The options of a durable subscription. */
export interface DurableOptions {
  /**
   * A name that collects enqueued messages, even while no subscriber runs. Processes that use the
   * same name share the work.
   */
  durable?: string;
  /** How many more times a failed delivery is tried before it is a dead letter. Default: 3. */
  retries?: number;
  /** The pauses between retries. Default: from 1 s to 5 minutes. */
  backoff?: Backoff;
  /** How many messages the subscriber handles at once. Default: 1. */
  concurrency?: number;
  /** After how many milliseconds the claim of a dead process is taken over. Default: 30,000. */
  lease?: number;
}

/** Checked {@link DurableOptions}. */
export interface Policy {
  readonly name: string;
  readonly retries: number;
  readonly concurrency: number;
  readonly lease: number;
  readonly pauseAfter: PauseAfter;
}

/** Checks the options. Returns undefined for an ordinary subscription. */
export function policyOf(
  options: DurableOptions & { channel?: unknown; group?: string; chained?: boolean },
): Policy | undefined {
  const { durable: name, retries = 3, concurrency = 1, lease = 30_000 } = options;
  const misfits =
    name === undefined
      ? (['retries', 'backoff', 'concurrency', 'lease'] as const)
      : (['channel', 'group', 'chained'] as const);
  const misfit = misfits.find((option) => options[option] !== undefined);
  if (misfit)
    throw new TypeError(
      `The option \`${misfit}\` ${name === undefined ? 'needs' : 'does not go with'} \`durable\`.`,
    );
  if (name === undefined) return undefined;
  assertArgument(
    typeof name === 'string' && /^[\w.-]{1,100}$/.test(name),
    'durable',
    'up to 100 letters, digits, ".", "_" and "-"',
    name,
  );
  assertArgument(
    checkDuration('lease', lease) >= 1 && lease < Infinity,
    'lease',
    'finite, and 1 or more',
    lease,
  );
  const pauseAfter = backoff(options.backoff ?? {}, 1000, 300_000);
  return {
    name,
    retries: checkCount('retries', retries, 0),
    concurrency: checkCount('concurrency', concurrency),
    lease,
    pauseAfter,
  };
}
