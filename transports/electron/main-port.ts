import { processWide } from '../../core/util/process-wide';
import { Multiplexer } from '../port/multiplexer';
import { OFFER, PRELOAD_MARK } from './names';

const NO_PRELOAD =
  "callpost's preload has not run in this window. Set webPreferences.preload to " +
  "require.resolve('callpost/electron/preload'), or import that in your own bundled preload.";

/**
 * Returns the multiplexer of the page's one port to the main process. The port closes by itself
 * when the document unloads.
 */
export function mainMultiplexer(): Multiplexer {
  if (!(PRELOAD_MARK in globalThis)) throw new Error(NO_PRELOAD);
  return processWide('electron.main', () => {
    const { port1: port, port2 } = new MessageChannel();
    const multiplexer = new Multiplexer({ post: (envelope) => port.postMessage(envelope) });
    port.onmessage = ({ data, ports }) => multiplexer.receive(data, ports);
    // No `close` listener: with one, Electron 25 does not tear the page down cleanly on a reload.
    window.postMessage(OFFER, '*', [port2]);
    return multiplexer;
  });
}
