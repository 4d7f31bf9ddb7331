import { MessagingError } from '../errors/messaging-error';
import { isRecord } from '../util/assertions';
import { CALL_BYTES } from './flow/memory';
import { FRAME_SLACK, LEAST_MESSAGE_BYTES, type Settings } from './settings';

/**
 * The newest version of the protocol that this end speaks. Two ends use the lower of their
 * versions.
 */
export const VERSION = 2;

/** How every message begins. */
export const OPENING = '{"jsonrpc":"2.0",';

/** A stream runs ahead of its reader by this many items at most. */
export const WINDOW_ITEMS = 1024;
/** A stream also stops once it is this many bytes ahead. */
export const WINDOW_BYTES = 1024 * 1024;

/** The limits that a sender keeps to, so that the far end never has to refuse it. */
export interface Limits {
  readonly version: number;
  readonly maxMessageBytes: number;
  readonly maxRunningCalls: number;
  readonly maxBytesInFlight: number;
}

/** The first message of each end. */
export interface Hello extends Limits {
  /** A client's secret, which identifies the client across reconnects. */
  readonly key?: string;
}

/** Writes one of the protocol's own notifications. */
export function control(name: string, params: object = {}): string {
  return `${OPENING}"method":"rpc.${name}","params":${JSON.stringify(params)}}`;
}

/** The limits of this end, within those of its channel. */
export function limitsOf(settings: Settings): Limits {
  const { maxRunningCalls, maxBytesInFlight, maxFrameBytes } = settings;
  const room = Math.max((maxFrameBytes?.() ?? Infinity) - FRAME_SLACK, LEAST_MESSAGE_BYTES);
  return {
    version: VERSION,
    maxMessageBytes: Math.min(settings.maxMessageBytes, room),
    maxRunningCalls,
    maxBytesInFlight,
  };
}

/** A receiver's limits, lowered so that one sender by itself waits its turn before it uses up the memory. */
export function limitsOfReceiver(settings: Settings): Limits {
  const { limit } = settings.memory;
  return lowerOf(limitsOf(settings), {
    version: VERSION,
    maxMessageBytes: Infinity,
    maxRunningCalls: Math.ceil(limit / 2 / CALL_BYTES),
    maxBytesInFlight: Math.ceil(limit / 4),
  });
}

/** The limits that suit both ends. */
export function lowerOf(own: Limits, far: Limits): Limits {
  const lower = (limit: keyof Limits) => Math.min(own[limit], far[limit]);
  return {
    version: lower('version'),
    maxMessageBytes: lower('maxMessageBytes'),
    maxRunningCalls: lower('maxRunningCalls'),
    maxBytesInFlight: lower('maxBytesInFlight'),
  };
}

/** Writes this end's greeting. */
export function hello({ version, ...limits }: Limits, key?: string): string {
  return control('hello', { version, key, ...limits });
}

/** Writes why a client's link or request is turned away as a whole, in the client's dialect. */
export function refusalMessage(
  { code, message, retryAfter }: MessagingError,
  isPlain: boolean,
  isUnreadable = false,
): string {
  if (!isPlain) return control('refuse', { code, message, retryAfter });
  const error = { code: isUnreadable ? PARSE_ERROR : -32000, message, data: { code, retryAfter } };
  return `${OPENING}"id":null,"error":${JSON.stringify(error)}}`;
}

/** Whether the parameters of a greeting can be relied on. */
export function isHello(params: unknown): params is Hello {
  if (!isRecord(params)) return false;
  const { version, key = '', maxMessageBytes, maxRunningCalls, maxBytesInFlight } = params;
  return (
    [version, maxMessageBytes, maxRunningCalls, maxBytesInFlight].every(
      (value) => Number.isInteger(value) && (value as number) > 0,
    ) &&
    (maxMessageBytes as number) >= LEAST_MESSAGE_BYTES &&
    typeof key === 'string' &&
    key.length <= 128
  );
}

/** The JSON-RPC code that goes with what was thrown. */
export function rpcCodeOf(error: unknown): number {
  if (error instanceof MessagingError) {
    if (error.code === 'no_handler') return -32601;
    if (error.code === 'invalid') return -32602;
  }
  const code = (error as { code?: number } | undefined)?.code;
  return Number.isSafeInteger(code) ? code! : -32000;
}

/** JSON-RPC's code for a fault on the serving side that is not the handler's own error. */
export const INTERNAL_ERROR = -32603;

/** JSON-RPC's code for what is not JSON. */
export const PARSE_ERROR = -32700;
