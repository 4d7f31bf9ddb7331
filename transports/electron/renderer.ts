import { MessageReceiver } from '../../core/calls/message-receiver';
import { MessageSender } from '../../core/calls/message-sender';
import type { Receiver, Sender } from '../../core/pipeline/types';
import { checkText } from '../../core/util/assertions';
import { WireDispatcher, type SenderOptions } from '../../core/wire/wire-dispatcher';
import { WireObserver, type ReceiverOptions } from '../../core/wire/wire-observer';
import { dialing, listening } from '../port/ends';
import { mainMultiplexer } from './main-port';

/** Carries a page's calls to the receiver of a channel in the main process. */
export class ElectronDispatcher extends WireDispatcher {
  constructor(channel: string, options?: SenderOptions) {
    super(dialing(mainMultiplexer(), checkText('A channel', channel), { binary: true }), options);
  }
}

/** Receives the calls that the main process makes to this page on a channel. */
export class ElectronObserver extends WireObserver<void> {
  constructor(channel: string, options?: ReceiverOptions) {
    super(listening(mainMultiplexer(), checkText('A channel', channel), { binary: true }), options);
  }
}

/**
 * Creates a sender from this page to main's `electronReceiver(channel)`. Either side may start
 * first.
 *
 * @example
 * ```ts
 * const user = await electronSender('app').submit(new GetUser(7));
 * ```
 */
export function electronSender(channel: string, options?: SenderOptions): Sender & AsyncDisposable {
  return new MessageSender(new ElectronDispatcher(channel, options));
}

/**
 * Creates a receiver in this page for main's `electronSender(channel, webContents)`.
 *
 * @example
 * ```ts
 * electronReceiver('page').configure(handlers);
 * ```
 */
export function electronReceiver(
  channel: string,
  options?: ReceiverOptions,
): Receiver<void> & AsyncDisposable {
  return new MessageReceiver(new ElectronObserver(channel, options));
}
