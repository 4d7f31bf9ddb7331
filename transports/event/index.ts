import { MessageReceiver } from '../../core/calls/message-receiver';
import { MessageSender } from '../../core/calls/message-sender';
import type { Receiver, Sender } from '../../core/pipeline/types';
import { warnOfUnknownOptions } from '../../core/util/options';
import type { Emitter } from './channel';
import { EventDispatcher, type EventSenderOptions } from './dispatcher';
import { EventObserver } from './observer';

export { EventDispatcher, EventObserver, type Emitter, type EventSenderOptions };

/** A sender to the receivers of a channel in this process: one of that name, or on that emitter. */
export function eventSender(channel: string | Emitter, options?: EventSenderOptions): Sender {
  return new MessageSender(new EventDispatcher(channel, options));
}

/** A receiver on a channel in this process. Several may share one, each with its own messages. */
export function eventReceiver(channel: string | Emitter): Receiver<void>;
export function eventReceiver(channel: string | Emitter, options?: object): Receiver<void> {
  warnOfUnknownOptions('eventReceiver', options, {});
  return new MessageReceiver(new EventObserver(channel));
}
