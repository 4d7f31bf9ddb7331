import { assertArgument } from '../../core/util/assertions';

/** Refuses what only looks like a port. Its calls would otherwise wait for an answer that cannot come. */
export function checkPort<Port>(given: Port): Port {
  const port = Object(given) as Record<string, unknown>;
  const refuse = (what: string, advice: string) => {
    throw new TypeError(`${what} is not a port. ${advice}`);
  };
  // First, since a window of another origin lets few other members be read.
  if (port.window === port)
    refuse('A window', 'Give windowPort(window, { origins }) in its place.');
  if (port.postMessage && port.onDisconnect)
    refuse("An extension's runtime.Port", 'Use callpost/extension.');
  if (port.send && 'readyState' in port) refuse('A socket', 'Use callpost/websocket.');
  if ('scriptURL' in port) refuse('A service worker', 'Post it a MessagePort, and use that.');
  if (port.stdout && !port.send && !port.postMessage)
    refuse('A process with no IPC channel', 'Start it with fork(), or use callpost/stdio.');
  const isTwoWay = (port.postMessage ?? port.send) && (port.on ?? port.addEventListener);
  assertArgument(isTwoWay, 'The port', 'a MessagePort, a worker or a forked process', given);
  return given;
}
