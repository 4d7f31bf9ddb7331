import { MessagingError } from '../../core/errors/messaging-error';
import { quote } from '../../core/util/text';
import { Timer } from '../../core/util/timer';
import { toUtf8 } from '../../core/util/utf8';
import { isWorkerd } from '../../core/util/workerd';
import { isBrowser } from './failures';

/** Throws `invalid` if this runtime's `fetch` cannot stream a request's body to `url`. */
export function checkCanStream(url: URL, type: string): void {
  const refuse = (why: string) => {
    throw new MessagingError('invalid', `${quote(type)} holds a stream, but ${why} Use WebSocket.`);
  };
  if (!canStream(url)) refuse("this runtime's fetch cannot stream a request's body.");
  if (isBrowser() && 'isSecureContext' in globalThis && url.protocol === 'http:')
    refuse("a browser streams a request's body only over HTTP/2, which needs HTTPS.");
}

/** A runtime without the ability takes a stream for text, and so gives the request a content type. */
function canStream(url: URL): boolean {
  try {
    const init = { method: 'POST', body: new ReadableStream(), duplex: 'half' };
    return !new Request(url, init).headers.has('content-type');
  } catch {
    return false;
  }
}

/** The body of a request that goes on after its call, with the streams of that call's message. */
export class OutgoingBody {
  /** The options that make `fetch` send this body. */
  readonly init: RequestInit;
  readonly #pingInterval: number;
  #queue: ReadableStreamDefaultController<Uint8Array> | undefined;
  #keepAlive: Timer | undefined;

  /** `onDrained` is called whenever `fetch` has taken all that was written. */
  constructor(pingInterval: number, onDrained: () => void) {
    const body = new ReadableStream<Uint8Array>(
      {
        start: (queue) => void (this.#queue = queue),
        pull: onDrained,
        cancel: () => this.#stop(),
      },
      new ByteLengthQueuingStrategy({ highWaterMark: 0 }),
    );
    // Unless redirects are errors and there is no window, Node keeps a copy of the whole body.
    // workerd refuses that mode.
    const redirect = isWorkerd() ? 'manual' : 'error';
    this.init = { body, duplex: 'half', redirect, window: null } as RequestInit;
    this.#pingInterval = pingInterval;
    this.#keepAliveLater();
  }

  write(frame: string): void {
    this.#queue?.enqueue(toUtf8(`${frame}\n`));
  }

  unsent(): number {
    return -(this.#queue?.desiredSize ?? 0);
  }

  end(): void {
    this.#queue?.close();
    this.#stop();
  }

  #stop(): void {
    this.#queue = undefined;
    this.#keepAlive?.stop();
  }

  /** A blank line tells the receiver that a quiet source is not a lost client. */
  #keepAliveLater(): void {
    this.#keepAlive = new Timer(this.#pingInterval, () => {
      if (this.unsent() === 0) this.write('');
      this.#keepAliveLater();
    });
  }
}
