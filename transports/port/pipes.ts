import { getOrCreate } from '../../core/util/collections';
import { reporter } from '../../core/util/error-listener';
import { processWide } from '../../core/util/process-wide';
import { textOf } from '../../core/util/text';
import type { ClientTransport } from '../../core/wire/wire-dispatcher';
import { checkPort } from './check-port';
import { Multiplexer, type Envelope } from './multiplexer';
import { WebLiveness } from './web-liveness';

/**
 * A MessagePort, a Node or web Worker, a worker's `parentPort` or `self`, a forked child or its
 * `process`, or Electron's MessagePortMain, utility process or `process.parentPort`.
 */
export type Port = { postMessage(message: unknown): void } | { connected: boolean };

type Listener = (...args: never[]) => void;

/** The members by which the kinds of port are told apart and used. */
interface AnyPort {
  postMessage?(message: unknown, transfer?: object[]): void;
  send?(message: unknown, done: () => void): void;
  on?(event: string, listener: Listener): void;
  off?(event: string, listener: Listener): void;
  addEventListener?(event: string, listener: Listener): void;
  removeEventListener?(event: string, listener: Listener): void;
  listenerCount?(event: string): number;
  start?(): void;
  readonly connected?: boolean;
  readonly threadId?: number;
  /** Only a `SwitchablePort` has these two. */
  readonly transfers?: boolean;
  readonly advice?: string;
}

const multiplexers = processWide('switchboards', () => new WeakMap<object, Multiplexer>());

/** Returns a port's one multiplexer, which all the senders and receivers on the port share. */
export function multiplexerOf(port: Port): Multiplexer {
  return getOrCreate(multiplexers, port, () => connect(checkPort(port)));
}

/** Makes `multiplexerOf(port)` return this multiplexer. */
export function adoptMultiplexer(port: Port, multiplexer: Multiplexer): void {
  multiplexers.set(port, multiplexer);
}

/** What a port can carry. A forked process's channel carries only JSON. */
export function traitsOf(port: Port): Omit<ClientTransport, 'connect'> {
  const { advice } = port as AnyPort;
  return { binary: 'postMessage' in port, transfers: transfersBuffers(port), advice };
}

/**
 * Electron's main process can neither send nor receive a transferred buffer. Its ports are the
 * emitters without `ref`, and in a page any MessagePort may lead there.
 */
function transfersBuffers(port: AnyPort): boolean {
  if (port.transfers !== undefined) return port.transfers;
  if (!port.postMessage) return false;
  if (port.on) return 'ref' in port;
  return !!port.addEventListener && !(port.start && isElectronPage());
}

/** What a message transfers. A binary frame is the engine's own copy, or a buffer that its owner has given up. */
export function movedWith(message: unknown): object[] {
  const buffer = typeof message === 'object' && (message as { frame?: Uint8Array }).frame?.buffer;
  return buffer ? [buffer] : [];
}

function isElectronPage(): boolean {
  return !!(globalThis.navigator as Navigator | undefined)?.userAgent.includes('Electron/');
}

/** Passes a port's messages to `receive`, and returns a function that stops listening. */
export function listenTo(port: AnyPort, receive: (message: unknown, ports?: object[]) => void) {
  // Some kinds of port emit the message itself, and some an event that wraps the message.
  const stop = subscribe(
    port,
    'message',
    (given?: Partial<Envelope> & { data?: unknown; ports?: object[] }) =>
      typeof given === 'object' && given?.callpost === undefined
        ? receive(given?.data, given?.ports)
        : receive(given),
  );
  port.start?.();
  return stop;
}

function subscribe(port: AnyPort, event: string, listener: Listener): () => void {
  if (port.on) port.on(event, listener);
  else port.addEventListener?.(event, listener);
  return () => (port.off ? port.off(event, listener) : port.removeEventListener?.(event, listener));
}

function connect(port: AnyPort): Multiplexer {
  let stops: (() => void)[] | undefined;
  let why = 'the far end has exited or closed the port.';
  const end = () => multiplexer.end(why, { final: true });
  const transfers = transfersBuffers(port);
  const post = (message: object | string, handed?: object) => {
    if (!port.postMessage) return port.send?.(message, () => {});
    port.postMessage(message, handed ? [handed] : transfers ? movedWith(message) : []);
  };
  const suspended = () => multiplexer.rewire('this page was put in the back/forward cache.');
  const life = port.on ? undefined : new WebLiveness(port, { post, farEndGone: end, suspended });

  // A listener keeps a Node process or worker alive, so these listeners exist only while the port
  // is in use.
  const start = () => [
    ...(life ? [life.start()] : []),
    listenTo(port, (message, ports) => {
      life?.notice(message);
      multiplexer.receive(message, ports);
    }),
    subscribe(port, 'disconnect', end),
    subscribe(port, 'error', (error: unknown) => {
      why = `the far end failed: ${life?.textOf(error) ?? textOf(error)}`;
      // This listener stops Node from throwing the error, so report it unless another listener
      // exists.
      if (port.listenerCount?.('error') === 1) reporter()(error);
      if (life?.hasFailedToStart) end();
    }),
  ];
  const multiplexer: Multiplexer = new Multiplexer({
    post,
    inUse(isInUse) {
      if (isInUse === !!stops) return;
      stops?.forEach((stop) => stop());
      stops = isInUse ? start() : undefined;
      if (isInUse && (port.connected === false || port.threadId === -1)) end();
    },
  });
  // A process's `exit` may come before its last messages are read, whereas `disconnect` comes after
  // them.
  if (!port.send) subscribe(port, 'exit', end);
  // With a `close` listener, Electron 25 does not tear a page down cleanly on a reload.
  if (port.on ?? !isElectronPage()) subscribe(port, 'close', end);
  return multiplexer;
}
