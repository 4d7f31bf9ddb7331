import { checkText } from '../../core/util/assertions';
import { getOrCreate } from '../../core/util/collections';
import { processWide } from '../../core/util/process-wide';
import { Multiplexer } from '../port/multiplexer';
import { adoptMultiplexer, listenTo, multiplexerOf, type Port } from '../port/pipes';
import { mainMultiplexer } from './main-port';
import { JOIN } from './names';

type HandedPort = Extract<Port, { postMessage: unknown }> & { close(): void };

/**
 * In an Electron page or utility process, returns this end of main's `joinPorts(channel, ...)`, for
 * `portSender` and `portReceiver`. The port survives reloads of the other end.
 *
 * @example
 * ```ts
 * const sender = portSender(joinedPort('search'));
 * ```
 */
export function joinedPort(channel: string): Port {
  const ports = processWide('electron.joined', () => new Map<string, Port>());
  return getOrCreate(ports, checkText('A channel', channel), () => awaitJoins(channel));
}

function awaitJoins(channel: string): Port {
  const parentPort = (globalThis.process as NodeJS.Process | undefined)?.parentPort;
  const main = parentPort ? multiplexerOf(parentPort) : mainMultiplexer();
  let current: HandedPort | undefined;
  const port = { postMessage: (message: unknown) => current?.postMessage(message) };
  const multiplexer = new Multiplexer({ post: port.postMessage });
  const switchTo = (next: HandedPort | undefined) => {
    current?.close();
    current = next;
    if (next) listenTo(next, (message) => multiplexer.receive(message));
    multiplexer.rewire('the other end was reloaded or closed, or it crashed.');
  };
  main.listen(JOIN + channel, (line) => ({
    frame() {},
    handed: (handed) => switchTo(handed as HandedPort),
    closed() {
      line.close(false);
      switchTo(undefined);
    },
  }));
  adoptMultiplexer(port, multiplexer);
  return port;
}
