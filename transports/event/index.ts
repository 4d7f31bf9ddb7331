import { MessageReceiver } from '../../core/calls/message-receiver';
import { MessageSender } from '../../core/calls/message-sender';
import type { Receiver, Sender } from '../../core/pipeline/types';
import { warnOfUnknownOptions } from '../../core/util/options';
import type { Emitter } from './channel';
import { EventDispatcher, type EventSenderOptions } from './dispatcher';
import { EventObserver } from './observer';

export { EventDispatcher, EventObserver, type Emitter, type EventSenderOptions };

/**
 * Creates a sender to the receivers of a channel in this process. A channel is a name or an event
 * emitter.
 *
 * @example
 * ```ts
 * const user = await eventSender('app').submit(new GetUser(7));
 * ```
 */
export function eventSender(
  channel: string | Emitter,
  options?: EventSenderOptions,
): Sender & AsyncDisposable {
  return new MessageSender(new EventDispatcher(channel, options));
}

/**
 * Creates a receiver on a channel in this process. Several receivers may share a channel, each with
 * its own messages. `Identity` is the type of its senders' `identity` option.
 *
 * @example
 * ```ts
 * eventReceiver('app').configure(handlers);
 * ```
 */
export function eventReceiver<Identity = unknown>(
  channel: string | Emitter,
): Receiver<void, Identity> & AsyncDisposable;
export function eventReceiver(
  channel: string | Emitter,
  options?: object,
): Receiver<void> & AsyncDisposable {
  warnOfUnknownOptions('eventReceiver', options, {});
  return new MessageReceiver(new EventObserver(channel));
}
