// Bundlers pick this version of `index.ts` by the `workerd` condition.
import { MessageSender } from '../../core/calls/message-sender';
import type { Sender } from '../../core/pipeline/types';
import { textOf } from '../../core/util/text';
import { isWorkerdStarting } from '../../core/util/workerd';
import { ExchangeDispatcher } from '../../core/wire/exchange-dispatcher';
import type { Frame, Link, LinkEvents } from '../../core/wire/link';
import { WebSocketDispatcher } from './browser';
import { optionNames, type WebSocketSenderOptions } from './handshake';
import { connectorTo } from './standard-client';

export { WebSocketDispatcher };

/**
 * Creates a sender to the WebSocket receiver at `url`. A socket belongs to the request that opened
 * it, so a sender at the top of a module opens one for each call.
 */
export function webSocketSender(
  url: string | URL,
  options: WebSocketSenderOptions = {},
): Sender & AsyncDisposable {
  if (!isWorkerdStarting()) return new MessageSender(new WebSocketDispatcher(url, options));
  const connect = connectorTo(url, options);
  const open = (_type: string, events: LinkEvents) => linkOfOneCall(connect, events);
  const transport = { network: true, optionNames: { ...optionNames, reconnect: 1 }, open };
  return new MessageSender(new ExchangeDispatcher(transport, options));
}

/** Keeps an exchange's frames until its socket has opened. Until then the call has not left. */
function linkOfOneCall(connect: ReturnType<typeof connectorTo>, events: LinkEvents): Link {
  const opening = new AbortController();
  const waiting: Frame[] = [];
  let link: Link | undefined;
  const closed = (why?: string) => events.closed(why, link ? {} : { refusal: 'unavailable' });
  const frame = (given: Frame) => events.frame(given);
  connect({ frame, closed, drained() {} }, opening.signal).then(
    (opened) => {
      link = opened;
      for (const one of waiting.splice(0)) opened.send(one);
    },
    (error: unknown) => closed(textOf(error)),
  );
  return {
    send: (given) => void (link ? link.send(given) : waiting.push(given)),
    close: () => opening.abort(),
  };
}
