import type { ClientTransport } from '../../core/wire/wire-dispatcher';
import type { ServerTransport } from '../../core/wire/wire-observer';
import type { Switchboard } from './multiplexer';

/** The sending side of a transport that runs over a switchboard. */
export function dialing(
  switchboard: Switchboard,
  channel: string,
  binary: boolean,
): ClientTransport {
  return { binary, connect: (events, signal) => switchboard.dial(channel, events, signal) };
}

/** The receiving side of a transport that runs over a switchboard. */
export function listening(
  switchboard: Switchboard,
  channel: string,
  binary: boolean,
): ServerTransport<void> {
  return {
    binary,
    listen(acceptor) {
      switchboard.listen(channel, (link) => acceptor.accept(link, { plain: false }));
    },
    stop: () => switchboard.stopListening(channel),
  };
}
