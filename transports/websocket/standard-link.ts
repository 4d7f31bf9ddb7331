import { Timer } from '../../core/util/timer';
import { LEAST_BACKLOG_BYTES } from '../../core/wire/flow/memory';
import type { Frame, Link, LinkEvents } from '../../core/wire/link';

/** What callpost uses of the web's WebSocket, which Deno, Bun and workerd have too. */
export interface StandardSocket {
  readonly readyState: number;
  /** workerd has none. */
  readonly bufferedAmount?: number;
  binaryType: string;
  send(data: string): void;
  close(code?: number): void;
  addEventListener(type: string, listener: (event: object) => void): void;
}

/** What a standard socket can report. */
export type SocketEvents = Pick<LinkEvents, 'frame' | 'closed' | 'drained'>;

/** The `readyState` of an open socket. */
export const OPEN = 1;

const POLL_MS = 4;

/** A link over a standard socket, at either end. */
export class StandardLink implements Link {
  events: SocketEvents;
  readonly #socket: StandardSocket;
  /** A standard socket has no event for a buffer that has drained, so a long one is polled. */
  #poll: Timer | undefined;

  constructor(socket: StandardSocket, events: SocketEvents) {
    this.#socket = socket;
    this.events = events;
    socket.binaryType = 'arraybuffer';
    socket.addEventListener('message', (event) => {
      const { data } = event as { data: string | ArrayBuffer };
      // The timers of a background tab fire once a second at most.
      if (this.#poll) this.#checkBuffer();
      this.events.frame(typeof data === 'string' ? data : new Uint8Array(data));
    });
    socket.addEventListener('close', ({ code }: { code?: number }) =>
      this.events.closed(`the socket closed with code ${code}.`),
    );
  }

  send(frame: Frame): void {
    this.#socket.send(frame as string);
    this.#watchBuffer();
  }

  unsent(): number {
    return this.#socket.bufferedAmount ?? 0;
  }

  close(): void {
    this.#poll?.stop();
    this.#socket.close(1000);
  }

  #watchBuffer(): void {
    if (!this.#poll && this.unsent() >= LEAST_BACKLOG_BYTES)
      this.#poll = new Timer(POLL_MS, () => this.#checkBuffer());
  }

  #checkBuffer(): void {
    this.#poll?.stop();
    this.#poll = undefined;
    this.events.drained();
    if (this.#socket.readyState === OPEN) this.#watchBuffer();
  }
}
