import {
  ipcMain,
  webContents,
  type IpcMainEvent,
  type MessagePortMain,
  type WebContents,
} from 'electron';
import { getOrCreate } from '../../core/util/collections';
import { Listeners, handle, type Handle } from '../../core/util/handle';
import { processWide } from '../../core/util/process-wide';
import type { Link, LinkEvents } from '../../core/wire/link';
import { originOf } from '../access-control';
import { Multiplexer, channelTaken, type Line, type LineEvents } from '../port/multiplexer';
import { CONNECT, PROBE, READY } from './names';
import type { ElectronPage, Trust } from './trust';

// A page needs one port, but any page can offer more before its trust has been checked.
const MOST_PORTS_PER_WINDOW = 64;

const WINDOW_CLOSED = 'the window is closed.';

/**
 * A connected document. Its port belongs to this document alone, so no message can reach a later
 * document in the same frame.
 */
interface Document {
  readonly page: ElectronPage;
  readonly isMainFrame: boolean;
  readonly port: MessagePortMain;
  readonly multiplexer: Multiplexer;
}

type Accept = (link: Link, page: ElectronPage) => LinkEvents | undefined;

interface Window {
  readonly documents: Set<Document>;
  readonly watchers: Listeners<Document | 'destroyed'>;
}

/** The documents that are connected to the main process, and the channels that are served to them. */
class Pages {
  readonly #channels = new Map<string, Accept>();
  readonly #windows = new Map<WebContents, Window>();

  constructor() {
    ipcMain.on(PROBE, (event) => event.reply(READY));
    ipcMain.on(CONNECT, (event, url: unknown) => this.#connect(event, String(url)));
    for (const contents of webContents.getAllWebContents()) {
      try {
        for (const frame of contents.mainFrame.framesInSubtree) frame.send(READY);
      } catch {
        // The frame has crashed or is being replaced. The next document will probe.
      }
    }
  }

  /** Accepts links on a channel from every document, present and future. */
  serve(channel: string, accept: Accept): Handle {
    if (this.#channels.has(channel)) throw channelTaken(channel);
    const documents = () => [...this.#windows.values()].flatMap((window) => [...window.documents]);
    this.#channels.set(channel, accept);
    for (const document of documents()) listen(document, channel, accept);
    return handle(() => {
      this.#channels.delete(channel);
      for (const { multiplexer } of documents()) multiplexer.stopListening(channel);
    });
  }

  /**
   * Opens a line to a channel of a window's page, once the page has connected and if it is trusted.
   */
  async dial(
    contents: WebContents,
    refusalOf: Trust,
    channel: string,
    events: LineEvents,
    signal: AbortSignal,
    passedOver?: WeakSet<ElectronPage>,
  ): Promise<Line> {
    const document = await this.#mainDocument(contents, signal, passedOver);
    const refusal = document && refusalOf(document.page);
    if (!document) events.closed(WINDOW_CLOSED, { final: true });
    if (refusal) events.closed(refusal.message, { refusal: refusal.code });
    // The caller aborts `signal` when `events.closed` is called, so both cases above throw here.
    signal.throwIfAborted();
    return document!.multiplexer.dial(channel, events, signal);
  }

  /**
   * Resolves to a window's main document once connected, or undefined if the window is destroyed.
   */
  #mainDocument(
    contents: WebContents,
    signal: AbortSignal,
    passedOver?: WeakSet<ElectronPage>,
  ): Promise<Document | undefined> {
    return new Promise((resolve) => {
      if (contents.isDestroyed()) return resolve(undefined);
      const { documents, watchers } = this.#windowOf(contents);
      const present = [...documents]
        .reverse()
        .find(({ isMainFrame, page }) => isMainFrame && !passedOver?.has(page));
      if (present) return resolve(present);
      const watcher = watchers.add((document) => {
        if (document !== 'destroyed' && !document.isMainFrame) return;
        watcher.dispose();
        resolve(document === 'destroyed' ? undefined : document);
      });
      signal.addEventListener('abort', () => watcher.dispose());
    });
  }

  #connect(
    { sender, senderFrame, processId, frameId, ports: [port] }: IpcMainEvent,
    url: string,
  ): void {
    if (!port) return;
    const { documents, watchers } = this.#windowOf(sender);
    // A page can still send while it unloads, when its frame already shows the next URL.
    const isSender =
      senderFrame?.processId === processId &&
      senderFrame.routingId === frameId &&
      !senderFrame.detached &&
      siteOf(url) === siteOf(senderFrame.url);
    if (!isSender || documents.size >= MOST_PORTS_PER_WINDOW) return port.close();
    const isMainFrame = !senderFrame.parent;
    const isTopLevel = isMainFrame && sender.getType() !== 'webview';
    const page = { webContents: sender, url, isTopLevel };
    const multiplexer = new Multiplexer({
      post: (envelope, handed) =>
        port.postMessage(envelope, handed ? [handed as MessagePortMain] : []),
    });
    const document = { page, isMainFrame, port, multiplexer };
    documents.add(document);
    port.on('message', ({ data }) => multiplexer.receive(data));
    port.on('close', () => {
      documents.delete(document);
      multiplexer.end('the page was reloaded, left or closed, or it crashed.', {});
    });
    for (const [channel, accept] of this.#channels) listen(document, channel, accept);
    watchers.emit(document);
    port.start();
  }

  #windowOf(contents: WebContents): Window {
    return getOrCreate(this.#windows, contents, () => {
      const window: Window = { documents: new Set(), watchers: new Listeners() };
      contents.once('destroyed', () => {
        this.#windows.delete(contents);
        for (const { multiplexer, port } of window.documents) {
          multiplexer.end(WINDOW_CLOSED, { final: true });
          port.close();
        }
        window.watchers.emit('destroyed');
      });
      return window;
    });
  }
}

/**
 * Returns the part of a URL that a page cannot change, by which the URL that the preload reports is
 * checked.
 */
function siteOf(url: string): string | undefined {
  return originOf(url) ?? url.split(':', 1)[0];
}

function listen({ multiplexer, page }: Document, channel: string, accept: Accept): void {
  multiplexer.listen(channel, (link) => accept(link, page));
}

/**
 * Returns the process's registry of pages, which listens on two IPC channels from its first use.
 */
export function pages(): Pages {
  return processWide('electron.pages', () => new Pages());
}
