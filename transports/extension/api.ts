// What callpost uses of the `chrome` object, which Firefox and Safari have too.

/** Where a call comes from. This is the browser's own `MessageSender`. */
export interface ExtensionPage {
  readonly url?: string;
  readonly origin?: string;
  /** Present for a content script, and for a page of the extension that is open in a tab. */
  readonly tab?: { readonly id?: number };
  readonly frameId?: number;
}

interface Event<Value> {
  addListener(listener: (value: Value) => void): void;
  removeListener(listener: (value: Value) => void): void;
}

/** A `runtime.Port`. It carries only JSON. */
export interface RuntimePort {
  readonly name: string;
  readonly sender?: ExtensionPage;
  readonly error?: unknown;
  readonly onMessage: Event<unknown>;
  readonly onDisconnect: Event<unknown>;
  postMessage(message: unknown): void;
  disconnect(): void;
}

interface ExtensionApi {
  readonly runtime: {
    readonly id?: string;
    readonly lastError?: unknown;
    readonly onConnect: Event<RuntimePort>;
    connect(info: { name: string }): RuntimePort;
  };
  readonly tabs?: { connect(tabId: number, info: { name: string; frameId: number }): RuntimePort };
}

let api: ExtensionApi | undefined;

/** Throws outside an extension. */
export function extensionApi(): ExtensionApi {
  const { chrome } = globalThis as { chrome?: Partial<ExtensionApi> };
  if (chrome?.runtime?.onConnect) api ??= chrome as ExtensionApi;
  if (api) return api;
  throw new TypeError('callpost/extension runs only in an extension: there is no chrome.runtime.');
}
