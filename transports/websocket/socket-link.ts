import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { LONG_TEXT } from '../../core/codec/json-text';
import type { Frame, Link, LinkEvents } from '../../core/wire/link';
import { FRAME_SLACK, type Settings } from '../../core/wire/settings';
import { pin, recycle } from './spare-buffers';

/** The options of `ws` that both ends share. */
export function socketOptions({ maxMessageBytes }: Pick<Settings, 'maxMessageBytes'>) {
  return {
    maxPayload: Math.min(maxMessageBytes + FRAME_SLACK, 2 ** 31 - 1),
    perMessageDeflate: false,
    closeTimeout: 2000,
  };
}

/** A link over a socket of `ws`, at either end. */
export class SocketLink implements Link {
  protected readonly webSocket: WebSocket;
  protected readonly socket: Duplex;

  constructor(webSocket: WebSocket, socket: Duplex) {
    this.webSocket = webSocket;
    this.socket = socket;
  }

  reportTo(events: LinkEvents): void {
    this.webSocket
      .on('message', (data: Buffer, isBinary) =>
        events.frame(isBinary ? pin(data) : data.toString()),
      )
      .on('error', (error) => events.closed(`${error.message}.`))
      .on('close', (code) => events.closed(`the socket closed with code ${code}.`));
    // Part of a long frame is a sign of life too, and so is a pong.
    this.socket.prependListener('data', () => events.heard()).on('drain', () => events.drained());
  }

  send(frame: Frame): void {
    if (typeof frame !== 'string') this.webSocket.send(frame, () => recycle(frame));
    else if (frame.length + this.webSocket.bufferedAmount < LONG_TEXT) this.webSocket.send(frame);
    // A socket keeps unsent text on the heap, and counts it in characters.
    else this.webSocket.send(Buffer.from(frame), { binary: false });
  }

  unsent(): number {
    // Below its highWaterMark, a socket would never report that it has drained.
    return this.socket.writableNeedDrain ? this.webSocket.bufferedAmount : 0;
  }

  close(abruptly: boolean): void {
    this.webSocket.resume();
    if (abruptly) this.webSocket.terminate();
    else this.webSocket.close(1000);
  }
}
