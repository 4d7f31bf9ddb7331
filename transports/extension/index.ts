import { MessageReceiver } from '../../core/calls/message-receiver';
import { MessageSender } from '../../core/calls/message-sender';
import type { Receiver, Sender } from '../../core/pipeline/types';
import { checkText } from '../../core/util/assertions';
import { textOf } from '../../core/util/text';
import { Timer } from '../../core/util/timer';
import type { Link, LinkEvents } from '../../core/wire/link';
import { WireDispatcher, type SenderOptions } from '../../core/wire/wire-dispatcher';
import { WireObserver, type Acceptor, type ReceiverOptions } from '../../core/wire/wire-observer';
import { extensionApi, type ExtensionPage, type RuntimePort } from './api';

export type { ExtensionPage };

/** The options of a sender in an extension. */
export interface ExtensionSenderOptions extends SenderOptions {
  /** Calls the content script in this tab's top frame, and not the extension's own pages or worker. */
  tabId?: number;
}

// A port stays open, and silent, if only the listeners of other channels have heard of it.
const PATIENCE_MS = 1000;

const portNameOf = (channel: string) => `callpost:${checkText('A channel', channel)}`;

/**
 * Creates a sender to the receiver of `channel` in this extension. It connects again after the
 * service worker was stopped, which starts the worker.
 *
 * @example
 * ```ts
 * const user = await extensionSender('app').submit(new GetUser(7));
 * ```
 */
export function extensionSender(
  channel: string,
  options: ExtensionSenderOptions = {},
): Sender & AsyncDisposable {
  const [api, name, { tabId }] = [extensionApi(), portNameOf(channel), options];
  if (tabId !== undefined && !api.tabs) throw new TypeError('A content script cannot call a tab.');
  const connect = (events: LinkEvents): Link => {
    // The id goes when the extension is reloaded or removed, and leaves its content scripts behind.
    if (!api.runtime?.id) events.closed('the extension was reloaded or removed.', { final: true });
    const port =
      tabId === undefined
        ? api.runtime.connect({ name })
        : api.tabs!.connect(tabId, { name, frameId: 0 });
    const why = `the channel ${JSON.stringify(channel)} has no receiver.`;
    const patience = new Timer(PATIENCE_MS, () => events.closed(why));
    port.onMessage.addListener(() => patience.stop());
    report(port, events);
    return linkOver(port, () => patience.stop());
  };
  const transport = { optionNames: { tabId: 1 }, connect };
  return new MessageSender(new WireDispatcher(transport, options));
}

/**
 * Creates the receiver of `channel` in a service worker, a page or a content script. In a service
 * worker, create it at the top of the script.
 *
 * @example
 * ```ts
 * extensionReceiver('app').configure(handlers);
 * ```
 */
export function extensionReceiver(
  channel: string,
  options?: ReceiverOptions,
): Receiver<void, ExtensionPage> & AsyncDisposable {
  const [{ onConnect }, name] = [extensionApi().runtime, portNameOf(channel)];
  let acceptor: Acceptor;
  const accept = (port: RuntimePort) => {
    if (port.name !== name) return;
    const details = { identity: port.sender, address: port.sender?.url, plain: false };
    report(port, acceptor.accept(linkOver(port), details));
  };
  const listen = (given: Acceptor) => {
    acceptor = given;
    onConnect.addListener(accept);
  };
  const stop = () => onConnect.removeListener(accept);
  return new MessageReceiver(new WireObserver({ listen, stop }, options));
}

function linkOver(port: RuntimePort, onClose?: () => void): Link {
  const close = () => {
    onClose?.();
    port.disconnect();
  };
  return { send: (frame) => port.postMessage(frame), close };
}

function report(port: RuntimePort, events: LinkEvents): void {
  port.onMessage.addListener((frame) => events.frame(frame as string));
  port.onDisconnect.addListener(() => {
    // Chrome logs an error that nobody has read. Firefox puts it on the port.
    const error = extensionApi().runtime?.lastError ?? port.error;
    events.closed(error ? textOf(error) : 'the far end has stopped, or closed the link.');
  });
}
