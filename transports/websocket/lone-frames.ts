import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { headerBytes, textIn } from './text-frame';

/** Which frames a socket may bring. */
export interface Expected {
  readonly isMasked: boolean;
  readonly maxPayload: number;
}

/**
 * Passes a text frame that arrives by itself straight to `take`. On its way to a `message` event it
 * would cross two Node streams, which costs more than the rest of a call. `ws` gets all other bytes.
 */
export function takeLoneFrames(
  webSocket: WebSocket,
  socket: Duplex,
  { isMasked, maxPayload }: Expected,
  take: (text: string) => void,
): void {
  // Any other stream may wait to be asked for its next chunk.
  if (!(socket instanceof Socket)) return;
  // At 0, `ws` is between two messages. A fragmented message has more headers than are counted, so
  // after one of those the count never returns to 0, and `ws` gets every frame of this socket.
  let unfinished = 0;
  const finished = ({ length }: Buffer) => (unfinished -= headerBytes(length, isMasked) + length);
  socket.prependListener('data', ({ length }: Buffer) => (unfinished += length));
  webSocket.on('message', finished).on('ping', finished).on('pong', finished);

  const push = socket.push.bind(socket);
  socket.push = (chunk: Buffer | null, encoding) => {
    const isNext = unfinished === 0 && socket.readableLength === 0 && socket.readableFlowing;
    const mayTake = isNext && chunk && chunk.length <= maxPayload;
    const text = mayTake && webSocket.readyState === webSocket.OPEN && textIn(chunk, isMasked);
    if (typeof text !== 'string') return push(chunk, encoding);
    take(text);
    return true;
  };
}
