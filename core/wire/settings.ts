import { CODEC_LIMITS, type Codec } from '../codec/format';
import { ClassRegistry } from '../messages/class-registry';
import { assertArgument, checkCount, checkDuration } from '../util/assertions';
import { reporter, type ErrorListener } from '../util/error-listener';
import type { OptionNames } from '../util/options';
import { Memory, limitOfHeap } from './flow/memory';
import type { TransportTraits } from './link';

/** The limits and error handling of either end of a link. Times are in milliseconds. */
export interface WireOptions {
  /** The size of one message, result or item. Default: 16 MiB. */
  maxMessageBytes?: number;
  /** How deeply a value may be nested. Default: 128. */
  maxDepth?: number;
  /** The calls that one peer has running. A callpost sender waits its turn. Default: 10,000. */
  maxRunningCalls?: number;
  /** The bytes of one peer's running calls. A callpost sender waits its turn. Default: 128 MiB. */
  maxBytesInFlight?: number;
  /**
   * The memory for the calls and unread replies of all peers together. Default: a quarter of the
   * heap's limit, which all the ends that do not set this share.
   */
  maxTotalBytes?: number;
  /** The calls that wait for a connection or for their turn. Default: 250,000. */
  maxWaitingCalls?: number;
  /** The streams in results that one peer has open. Past it, the least recently read fails. Default: 1,000. */
  maxOpenStreams?: number;
  /** How long a call waits while there is no connection. Default: 10,000. */
  offlineTimeout?: number;
  /** How long a network link may take to authenticate and greet. Default: 10,000. */
  handshakeTimeout?: number;
  /** The silence after which a network link is pinged. Default: 15,000. */
  pingInterval?: number;
  /** The silence after which a network link counts as dead. Default: 60,000. */
  silenceTimeout?: number;
  /** Lets errors take their stack and cause along. Default: only inside one application. */
  exposeStacks?: boolean;
  /** Turns each error that is neither listed nor a `MessagingError` into "internal error". */
  maskErrors?: boolean;
  /** Takes the failures that have no caller, and masked errors. Default: `console.error`. */
  onError?: ErrorListener;
}

const MIB = 1024 * 1024;

const LEAST_TOTAL_BYTES = MIB;

const SIZES = {
  ...CODEC_LIMITS,
  maxRunningCalls: 10_000,
  maxBytesInFlight: 128 * MIB,
  maxWaitingCalls: 250_000,
  maxOpenStreams: 1000,
};

const TIMES = {
  offlineTimeout: 10_000,
  handshakeTimeout: 10_000,
  pingInterval: 15_000,
  silenceTimeout: 60_000,
};

/** The options of either end of a link. */
export const WIRE_OPTIONS = {
  ...SIZES,
  ...TIMES,
  maxTotalBytes: 1,
  exposeStacks: 1,
  maskErrors: 1,
  onError: 1,
} satisfies OptionNames<WireOptions>;

/** The smallest `maxMessageBytes`, which leaves room for a greeting. */
export const LEAST_MESSAGE_BYTES = 1024;

/** How far a frame may go past `maxMessageBytes`: room for a greeting, or for an error about size. */
export const FRAME_SLACK = 8192;

/** Checked options, with their defaults and the transport's traits. */
export type Settings = Readonly<typeof SIZES & typeof TIMES> &
  Codec &
  TransportTraits & {
    readonly maskErrors: boolean;
    readonly report: ErrorListener;
    readonly memory: Memory;
  };

/** Checks options where they are given, and fills in the defaults. */
export function settingsOf(options: WireOptions, traits: TransportTraits): Settings {
  const { binary, network, pacedByLink, maxFrameBytes, transfers, allocate } = traits;
  const settings = {
    ...numbers(SIZES, options, checkCount),
    ...numbers(TIMES, options, checkDuration),
    binary,
    network,
    pacedByLink,
    maxFrameBytes,
    transfers,
    allocate,
    carriesStreams: true,
    classes: new ClassRegistry(),
    memory: memoryOf(options),
    exposeStacks: options.exposeStacks ?? !network,
    maskErrors: options.maskErrors ?? false,
    report: reporter(options.onError),
  };
  const { maxMessageBytes, pingInterval, silenceTimeout } = settings;
  checkCount('maxMessageBytes', maxMessageBytes, LEAST_MESSAGE_BYTES);
  assertArgument(pingInterval > 0, 'pingInterval', 'more than 0', pingInterval);
  assertArgument(
    silenceTimeout > pingInterval,
    'silenceTimeout',
    'more than pingInterval',
    silenceTimeout,
  );
  return settings;
}

const sharedMemory = new Memory(() => Math.floor(limitOfHeap() / 4));

function memoryOf({ maxTotalBytes, maxMessageBytes = 0 }: WireOptions): Memory {
  if (maxTotalBytes !== undefined) {
    checkCount('maxTotalBytes', maxTotalBytes, LEAST_TOTAL_BYTES);
    return new Memory(() => maxTotalBytes);
  }
  // Whoever allows longer messages means them to fit.
  const needed = maxMessageBytes > SIZES.maxMessageBytes ? 3 * maxMessageBytes : 0;
  return needed && needed > sharedMemory.limit ? new Memory(() => needed) : sharedMemory;
}

function numbers<Key extends string>(
  defaults: Record<Key, number>,
  given: Partial<Record<NoInfer<Key>, number>>,
  check: (name: string, value: number) => number,
): Record<Key, number> {
  const checked = { ...defaults };
  for (const key in defaults) checked[key] = check(key, given[key] ?? defaults[key]);
  return checked;
}
