import type { TransportTraits } from '../../core/wire/link';
import type { ClientTransport } from '../../core/wire/wire-dispatcher';
import type { ServerTransport } from '../../core/wire/wire-observer';
import type { Multiplexer } from './multiplexer';

/** The sending side of a transport that runs over a multiplexer. */
export function dialing(
  multiplexer: Multiplexer,
  channel: string,
  traits: TransportTraits,
): ClientTransport {
  return { ...traits, connect: (events, signal) => multiplexer.dial(channel, events, signal) };
}

/** The receiving side of a transport that runs over a multiplexer. */
export function listening(
  multiplexer: Multiplexer,
  channel: string,
  traits: TransportTraits,
): ServerTransport<void> {
  return {
    ...traits,
    listen(acceptor) {
      multiplexer.listen(channel, (link) => acceptor.accept(link, { plain: false }));
    },
    stop: () => multiplexer.stopListening(channel),
  };
}
