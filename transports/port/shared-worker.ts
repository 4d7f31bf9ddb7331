import { getOrCreate } from '../../core/util/collections';
import { processWide } from '../../core/util/process-wide';
import type { ServerTransport } from '../../core/wire/wire-observer';
import { channelTaken, type Line, type LineEvents, type Multiplexer } from './multiplexer';
import { multiplexerOf, traitsOf, type Port } from './pipes';

/** A SharedWorker's `self`. */
export interface SharedWorkerScope {
  readonly onconnect: unknown;
  addEventListener(type: 'connect', listener: (event: { ports: readonly Port[] }) => void): void;
}

/** The pages that have connected to a worker. They stay connected while it has no receiver. */
interface Pages {
  readonly multiplexers: Set<Multiplexer>;
  accept?: (line: Line) => LineEvents;
}

/** Whether this is the `self` of the SharedWorker that is running. */
export function isSharedWorkerScope(given: unknown): given is SharedWorkerScope {
  return given === globalThis && 'onconnect' in globalThis;
}

/** Returns the port of a SharedWorker as a page sees it, and any other port as it is. */
export function portOf(given: Port | { readonly port: Port }): Port {
  const isShared = typeof SharedWorker === 'function' && given instanceof SharedWorker;
  return isShared ? given.port : (given as Port);
}

/** The receiving side for all the pages of a SharedWorker. */
export function listeningToPages(scope: SharedWorkerScope): ServerTransport<void> {
  const all = processWide('shared-workers', () => new WeakMap<object, Pages>());
  const pages = getOrCreate(all, scope, () => watch(scope));
  return {
    ...traitsOf(new MessageChannel().port1),
    listen(acceptor) {
      if (pages.accept) throw channelTaken('');
      pages.accept = (link) => acceptor.accept(link, { plain: false });
      for (const multiplexer of pages.multiplexers) multiplexer.listen('', pages.accept);
    },
    stop() {
      pages.accept = undefined;
      for (const multiplexer of pages.multiplexers) multiplexer.stopListening('');
    },
  };
}

function watch(scope: SharedWorkerScope): Pages {
  const pages: Pages = { multiplexers: new Set() };
  scope.addEventListener('connect', ({ ports: [port] }) => {
    const multiplexer = multiplexerOf(port!);
    pages.multiplexers.add(multiplexer);
    multiplexer.onEnd = () => pages.multiplexers.delete(multiplexer);
    if (pages.accept) multiplexer.listen('', pages.accept);
  });
  return pages;
}
