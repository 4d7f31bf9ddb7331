// Bun's server has one set of handlers for all its sockets, in place of each socket's events.
import { OPEN, type StandardSocket } from './standard-link';

/** What callpost uses of Bun's server. */
export interface BunServer {
  upgrade(request: Request, options: { data: unknown; headers?: object }): boolean;
  requestIP(request: Request): { address: string } | null;
}

/** What callpost uses of the sockets of Bun's server. */
export interface BunServerSocket {
  readonly data: unknown;
  readonly readyState: number;
  send(data: string): unknown;
  close(code?: number): void;
  getBufferedAmount(): number;
}

/** The `websocket` option of `Bun.serve`. */
export interface BunHandlers {
  open(socket: BunServerSocket): void;
  message(socket: BunServerSocket, data: string | Uint8Array): void;
  close(socket: BunServerSocket, code: number): void;
  readonly maxPayloadLength: number;
  readonly backpressureLimit: number;
}

/** Gives a socket of Bun's server the standard shape. */
export class BunSocket implements StandardSocket {
  binaryType = '';
  /** Undefined until the socket has opened. */
  inner: BunServerSocket | undefined;
  readonly listeners: Record<string, ((event: object) => void) | undefined> = {};

  get readyState(): number {
    return this.inner?.readyState ?? 0;
  }

  get bufferedAmount(): number {
    return this.readyState === OPEN ? this.inner!.getBufferedAmount() : 0;
  }

  send(data: string): void {
    this.inner?.send(data);
  }

  close(code?: number): void {
    this.inner?.close(code);
  }

  addEventListener(type: string, listener: (event: object) => void): void {
    this.listeners[type] = listener;
  }
}

/** Makes the handlers that pass each socket's events to its {@link BunSocket}. */
export function bunHandlers(maxPayloadLength: number): BunHandlers {
  const emit = (inner: BunServerSocket, type: string, event: object = {}) =>
    (inner.data as BunSocket).listeners[type]?.(event);
  return {
    open(inner) {
      (inner.data as BunSocket).inner = inner;
      emit(inner, 'open');
    },
    message: (inner, data) => emit(inner, 'message', { data }),
    close: (inner, code) => emit(inner, 'close', { code }),
    maxPayloadLength,
    // Past a limit Bun drops frames. The engine bounds the buffer itself.
    backpressureLimit: 0,
  };
}
