import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Receiver } from '../core/pipeline/types';
import { assertArgument, checkDuration } from '../core/util/assertions';
import { nextTurn } from '../core/util/timer';
import type { HttpReceiver } from '../transports/http';

/** How a receiver closes with its application. */
export interface MountOptions {
  /** How many milliseconds running handlers get when the application closes. Default: 1,000. */
  timeout?: number;
}

/** A receiver as a web framework needs it. */
export interface Mount {
  /** Undefined for a receiver that takes no HTTP requests, such as one on WebSocket. */
  readonly listener?: (request: IncomingMessage, response: ServerResponse) => void;
  /** Closes the receiver, and leaves no connection busy that the server would wait for. */
  readonly close: () => Promise<void>;
}

/** Checks a receiver and its options, and prepares it for a framework. */
export function mountOf(receiver: Receiver, { timeout = 1000 }: MountOptions): Mount {
  const { onConnect, listener: serve } = Object(receiver) as Partial<HttpReceiver>;
  assertArgument(onConnect, 'The receiver', 'like what httpReceiver() returns', receiver);
  checkDuration('timeout', timeout);
  const open = new Set<ServerResponse>();
  const listener: Mount['listener'] = (request, response) => {
    open.add(response.on('close', () => open.delete(response)));
    serve!(request, response);
  };
  const close = async () => {
    await receiver.close({ timeout });
    // By the next turn, only the responses that nobody reads are still open.
    await nextTurn();
    for (const response of open) response.destroy();
  };
  return { listener: serve && listener, close };
}
