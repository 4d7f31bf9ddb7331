import { MessageReceiver } from '../../core/calls/message-receiver';
import { MessageSender } from '../../core/calls/message-sender';
import type { Receiver, Sender } from '../../core/pipeline/types';
import { WireDispatcher, type SenderOptions } from '../../core/wire/wire-dispatcher';
import { WireObserver, type ReceiverOptions } from '../../core/wire/wire-observer';
import { dialing, listening } from './ends';
import { multiplexerOf, traitsOf, type Port } from './pipes';
import {
  isSharedWorkerScope,
  listeningToPages,
  portOf,
  type SharedWorkerScope,
} from './shared-worker';

export { joinedPort } from '../electron/joined-port';
export { windowPort } from './window-port';
export type { Port };

/** A port, or a SharedWorker as a page sees it. */
type PortOrWorker = Port | { readonly port: Port };

/** Carries calls to the receiver at the other end of a port. */
export class PortDispatcher extends WireDispatcher {
  constructor(port: PortOrWorker, options?: SenderOptions) {
    super(dialing(multiplexerOf(portOf(port)), '', traitsOf(portOf(port))), options);
  }
}

/** Receives the calls of the senders at the other end of a port. */
export class PortObserver extends WireObserver<void> {
  constructor(port: PortOrWorker | SharedWorkerScope, options?: ReceiverOptions) {
    const transport = isSharedWorkerScope(port)
      ? listeningToPages(port)
      : listening(multiplexerOf(portOf(port)), '', traitsOf(portOf(port)));
    super(transport, options);
  }
}

/**
 * Creates a sender over a port, a worker or a child process. Closing the sender leaves the port
 * open.
 *
 * @example
 * ```ts
 * const sender = portSender(new Worker('./worker.js'));
 * const user = await sender.submit(new GetUser(7));
 * ```
 */
export function portSender(port: PortOrWorker, options?: SenderOptions): Sender & AsyncDisposable {
  return new MessageSender(new PortDispatcher(port, options));
}

/**
 * Creates a receiver on a port, a worker or a child process. Closing the receiver leaves the port
 * open. On a SharedWorker's `self`, it serves all the worker's pages.
 *
 * @example
 * ```ts
 * // In the worker
 * portReceiver(parentPort!).configure(handlers);
 * ```
 */
export function portReceiver(
  port: PortOrWorker | SharedWorkerScope,
  options?: ReceiverOptions,
): Receiver<void> & AsyncDisposable {
  return new MessageReceiver(new PortObserver(port, options));
}
