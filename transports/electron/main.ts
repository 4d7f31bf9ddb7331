import type { WebContents } from 'electron';
import { MessageReceiver } from '../../core/calls/message-receiver';
import { MessageSender } from '../../core/calls/message-sender';
import type { Receiver, Sender } from '../../core/pipeline/types';
import { assertArgument, checkText } from '../../core/util/assertions';
import { reporter } from '../../core/util/error-listener';
import type { Handle } from '../../core/util/handle';
import { quote } from '../../core/util/text';
import type { LinkEvents } from '../../core/wire/link';
import { WireDispatcher, type SenderOptions } from '../../core/wire/wire-dispatcher';
import {
  WireObserver,
  type ReceiverOptions,
  type ServerTransport,
} from '../../core/wire/wire-observer';
import { pages } from './pages';
import { TRUST_OPTIONS, trust, type ElectronPage, type TrustOptions } from './trust';

export { joinPorts } from './join';
export type { ElectronPage };

/** The options of a receiver in the main process. */
export interface ElectronReceiverOptions extends ReceiverOptions, TrustOptions {}

/** The options of a sender from the main process to a page. */
export interface ElectronSenderOptions extends SenderOptions, TrustOptions {}

/** Receives the calls that trusted pages make on a channel. */
export class ElectronObserver extends WireObserver<void> {
  constructor(channel: string, options: ElectronReceiverOptions = {}) {
    super(servingPages(checkText('A channel', channel), options), options);
  }
}

/** Carries calls to the page that a window shows, and after a reload to the next page. */
export class ElectronDispatcher extends WireDispatcher {
  constructor(channel: string, webContents: WebContents, options: ElectronSenderOptions = {}) {
    checkText('A channel', channel);
    assertArgument(
      'getURL' in Object(webContents),
      'The target',
      "a window's webContents",
      webContents,
    );
    const refusalOf = trust(options, reporter(options.onError));
    const connect = (events: LinkEvents, signal: AbortSignal) =>
      pages().dial(webContents, refusalOf, channel, events, signal);
    const advice =
      `the page must call electronReceiver(${quote(channel)}), and its preload must import ` +
      '"callpost/electron/preload".';
    super({ binary: true, optionNames: TRUST_OPTIONS, connect, advice }, options);
  }
}

/**
 * Creates a receiver in the main process for the pages' `electronSender(channel)`.
 *
 * @example
 * ```ts
 * electronReceiver('app').configure(handlers);
 * ```
 */
export function electronReceiver(
  channel: string,
  options?: ElectronReceiverOptions,
): Receiver<void, ElectronPage> & AsyncDisposable {
  return new MessageReceiver(new ElectronObserver(channel, options));
}

/**
 * Creates a sender from the main process to the `electronReceiver(channel)` of a window's page.
 *
 * @example
 * ```ts
 * const user = await electronSender('page', window.webContents).submit(new GetUser(7));
 * ```
 */
export function electronSender(
  channel: string,
  webContents: WebContents,
  options?: ElectronSenderOptions,
): Sender & AsyncDisposable {
  return new MessageSender(new ElectronDispatcher(channel, webContents, options));
}

function servingPages(channel: string, options: ElectronReceiverOptions): ServerTransport<void> {
  const refusalOf = trust(options, reporter(options.onError));
  let served: Handle | undefined;
  return {
    binary: true,
    optionNames: TRUST_OPTIONS,
    listen(acceptor) {
      served = pages().serve(channel, (link, page) => {
        const refusal = refusalOf(page);
        if (refusal) return void acceptor.refuse(link, refusal);
        return acceptor.accept(link, { identity: page, address: page.url, plain: false });
      });
    },
    stop: () => served?.dispose(),
  };
}
