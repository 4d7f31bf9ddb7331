import { checkText } from '../../core/util/assertions';
import { getOrCreate } from '../../core/util/collections';
import { processWide } from '../../core/util/process-wide';
import { multiplexerOf, type Port } from '../port/pipes';
import { SwitchablePort, type ChannelEnd } from '../port/switchable-port';
import { mainMultiplexer } from './main-port';
import { JOIN } from './names';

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
  const port = new SwitchablePort(false);
  const switchTo = (next: ChannelEnd | undefined) =>
    port.switchTo(next, 'the other end was reloaded or closed, or it crashed.');
  main.listen(JOIN + channel, (line) => ({
    frame() {},
    handed: (handed) => switchTo(handed as ChannelEnd),
    closed() {
      line.close(false);
      switchTo(undefined);
    },
  }));
  return port;
}
