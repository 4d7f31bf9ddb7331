// All that core may use beyond the language: what Node, browsers and workers have in common.
// Only core/tsconfig.json reads this file, in place of the types of Node and the DOM.

declare function setTimeout(callback: () => void, ms: number): unknown;
declare function clearTimeout(id: unknown): void;
declare function setInterval(callback: () => void, ms: number): unknown;
declare function clearInterval(id: unknown): void;
declare function atob(text: string): string;
declare function btoa(text: string): string;

declare const console: { warn(...data: unknown[]): void; error(...data: unknown[]): void };
declare const performance: { now(): number };
declare const crypto: { getRandomValues(array: Uint32Array): unknown };

interface AbortSignal {
  readonly aborted: boolean;
  readonly reason: unknown;
  addEventListener(type: 'abort', listener: (this: AbortSignal) => void): void;
  removeEventListener(type: 'abort', listener: (this: AbortSignal) => void): void;
}

declare class AbortController {
  readonly signal: AbortSignal;
  abort(reason?: unknown): void;
}

declare class MessageChannel {
  readonly port1: { onmessage: () => void; close(): void };
  readonly port2: { postMessage(message: unknown): void };
}

declare class TextEncoder {
  encode(text: string): Uint8Array;
}

declare class TextDecoder {
  constructor(label?: string, options?: { fatal: boolean });
  decode(bytes: Uint8Array): string;
}

declare class URL {
  constructor(url: string);
  readonly href: string;
}

declare class Blob {
  constructor(parts: ArrayBuffer[], options: { type: string });
  readonly size: number;
  readonly type: string;
  arrayBuffer(): Promise<ArrayBuffer>;
}

declare class File extends Blob {
  constructor(parts: ArrayBuffer[], name: string, options: { type: string; lastModified?: number });
  readonly name: string;
  readonly lastModified: number;
}

declare function structuredClone<T>(value: T, options: { transfer: ArrayBuffer[] }): T;

declare class ReadableStream<Item> {
  constructor(
    source: {
      pull(controller: { enqueue(item: Item): void; close(): void }): Promise<void>;
      cancel(): Promise<void>;
    },
    strategy: { highWaterMark: number },
  );
  readonly locked: boolean;
  cancel(reason: unknown): Promise<void>;
  getReader(): {
    read(): Promise<{ done: boolean; value?: Item }>;
    cancel(reason: unknown): Promise<void>;
  };
}
