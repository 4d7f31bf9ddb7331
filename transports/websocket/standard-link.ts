import { Timer } from '../../core/util/timer';
import { LEAST_BACKLOG_BYTES } from '../../core/wire/flow/memory';
import type { Link, LinkEvents } from '../../core/wire/link';

const POLL_MS = 4;

/** Opens a link over a browser's socket. */
export function linkOver(
  socket: WebSocket,
  events: LinkEvents,
  signal: AbortSignal,
): Promise<Link> {
  // A browser has no event for a buffer that has drained, so a long one is polled.
  let poll: Timer | undefined;
  const watchBuffer = () => {
    if (!poll && socket.bufferedAmount >= LEAST_BACKLOG_BYTES)
      poll = new Timer(POLL_MS, checkBuffer);
  };
  const checkBuffer = () => {
    poll?.stop();
    poll = undefined;
    events.drained();
    if (socket.readyState === socket.OPEN) watchBuffer();
  };
  const close = () => {
    poll?.stop();
    socket.close();
  };
  const link: Link = {
    send(frame) {
      socket.send(frame as string);
      watchBuffer();
    },
    unsent: () => socket.bufferedAmount,
    close,
  };

  signal.addEventListener('abort', close);
  socket.binaryType = 'arraybuffer';
  socket.onmessage = ({ data }: MessageEvent<string | ArrayBuffer>) => {
    // The timers of a background tab fire once a second at most.
    if (poll) checkBuffer();
    events.frame(typeof data === 'string' ? data : new Uint8Array(data));
  };
  // The query is left out, since it may hold a secret.
  socket.onclose = () =>
    events.closed(`${socket.url.split('?')[0]} did not open. Only the browser's console says why.`);
  return new Promise((resolve) => {
    socket.onopen = () => {
      socket.onclose = ({ code }) => events.closed(`the socket closed with code ${code}.`);
      resolve(link);
    };
  });
}
