import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { LONG_TEXT } from '../../core/codec/json-text';
import type { Frame, Link, LinkEvents } from '../../core/wire/link';
import { FRAME_SLACK, type Settings } from '../../core/wire/settings';
import { takeLoneFrames } from './lone-frames';
import { maskedFrame } from './masked-frame';
import { noteReceived, recycle } from './spare-buffers';
import { SHORT_TEXT, textFrame } from './text-frame';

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
  /** Only a client masks its frames. */
  protected readonly isClient: boolean = true;

  constructor(webSocket: WebSocket, socket: Duplex) {
    this.webSocket = webSocket;
    this.socket = socket;
  }

  reportTo(events: LinkEvents, maxPayload: number): void {
    const expected = { isMasked: !this.isClient, maxPayload };
    takeLoneFrames(this.webSocket, this.socket, expected, (text) => events.frame(text));
    this.webSocket
      .on('message', (data: Buffer, isBinary) =>
        events.frame(isBinary ? noteReceived(data) : data.toString()),
      )
      .on('error', (error) => events.closed(`${error.message}.`))
      .on('close', (code) => events.closed(`the socket closed with code ${code}.`));
    this.socket
      .prependListener('data', ({ length }: Buffer) => this.read(events, length))
      .on('drain', () => events.drained());
  }

  /** Part of a long frame is a sign of life too, and so is a pong. */
  protected read(events: LinkEvents, _bytes: number): void {
    events.heard();
  }

  send(frame: Frame): void {
    if (typeof frame !== 'string') return this.#sendBytes(frame);
    if (frame.length <= SHORT_TEXT && this.#mayWriteItself())
      this.socket.write(textFrame(frame, this.isClient));
    else if (frame.length + this.webSocket.bufferedAmount < LONG_TEXT) this.webSocket.send(frame);
    // A socket keeps unsent text on the heap, and counts it in characters.
    else this.webSocket.send(Buffer.from(frame), { binary: false });
  }

  /** The text of these bytes is about to follow, and so may a stream's next chunks. All share one write. */
  #sendBytes(bytes: Uint8Array): void {
    const { socket } = this;
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    const written = () => recycle(bytes);
    if (!this.isClient || !this.#mayWriteItself()) return this.webSocket.send(bytes, written);
    const parts = maskedFrame(bytes);
    for (const part of parts) socket.write(part, part === parts.at(-1) ? written : undefined);
  }

  /** Without compression `ws` queues nothing, so a frame that passes it by keeps its place. */
  #mayWriteItself(): boolean {
    return this.webSocket.readyState === this.webSocket.OPEN;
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
