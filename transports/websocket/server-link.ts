import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { LONGEST_DELAY } from '../../core/util/timer';
import type { Frame, LinkEvents } from '../../core/wire/link';
import { control } from '../../core/wire/protocol';
import { SocketLink } from './socket-link';

const PAUSE_BYTES = 1024 * 1024;
const CONTROL_HEADER_BYTES = 6;

/**
 * The server's link, which applies backpressure: it stops reading from a client that does not read
 * its replies. Only the server pauses, so the two ends cannot stall each other.
 */
export class ServerLink extends SocketLink {
  protected override readonly isClient = false;
  readonly #isPlain: boolean;
  readonly #patience: number;
  #events: LinkEvents | undefined;

  constructor(webSocket: WebSocket, socket: Duplex, isPlain: boolean, silenceTimeout: number) {
    super(webSocket, socket);
    this.#isPlain = isPlain;
    this.#patience = Math.min(silenceTimeout, LONGEST_DELAY);
  }

  override reportTo(events: LinkEvents, maxPayload: number): void {
    super.reportTo((this.#events = events), maxPayload);
    // The bytes of a ping or a pong do not count towards the arriving message.
    const uncount = ({ length }: Buffer) => events.arriving?.(-length - CONTROL_HEADER_BYTES);
    this.webSocket.on('ping', uncount).on('pong', uncount);
    this.socket.on('timeout', () => events.closed('the client read nothing for silenceTimeout.'));
    this.socket.on('drain', () => {
      if (!this.webSocket.isPaused) return;
      (this.socket as Socket).setTimeout(0);
      this.webSocket.resume();
      events.heard();
    });
  }

  protected override read(events: LinkEvents, bytes: number): void {
    events.arriving?.(bytes);
    events.heard();
  }

  override send(frame: Frame): void {
    if (this.unsent() >= PAUSE_BYTES && !this.webSocket.isPaused) {
      this.webSocket.pause();
      // A paused socket receives no pings. Its own timeout tells a slow reader from a reader that
      // is gone.
      (this.socket as Socket).setTimeout(this.#patience);
    }
    super.send(frame);
  }

  ping(): void {
    if (this.webSocket.isPaused) this.#events?.heard();
    else if (this.#isPlain) this.webSocket.ping();
    // A page cannot see the WebSocket's own pings.
    else this.send(control('ping'));
  }
}
