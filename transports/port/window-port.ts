// Two windows agree on a MessageChannel, and all calls go over that. Each document knocks with a random
// id. The one whose id is lower answers a knock with a port, and the other with a knock of its own.
// A new document in the far window knocks anew.
import { MessagingError } from '../../core/errors/messaging-error';
import { assertArgument, isRecord } from '../../core/util/assertions';
import { getOrCreate } from '../../core/util/collections';
import { reporter, type ErrorListener } from '../../core/util/error-listener';
import { randomKey } from '../../core/util/ids';
import { warnOfUnknownOptions } from '../../core/util/options';
import { processWide } from '../../core/util/process-wide';
import { quote } from '../../core/util/text';
import { Timer } from '../../core/util/timer';
import { checkOrigins } from '../access-control';
import type { Port } from './pipes';
import { SwitchablePort } from './switchable-port';
import { WebLiveness } from './web-liveness';

/** What callpost uses of another window. */
export interface FarWindow {
  readonly closed: boolean;
  postMessage(message: unknown, origin: string): void;
}

/** The options of {@link windowPort}. */
export interface WindowPortOptions {
  /** The origins that the other window may have. `"null"` is a sandboxed frame, and `"*"` is any. */
  origins: readonly string[];
  /** Hears of a document whose origin is not listed. Default: `console.error`. */
  onError?: ErrorListener;
}

// No event tells that a window has closed.
const POLL_MS = 1000;

/**
 * Returns a port to an iframe, a popup, or their parent or opener, for `portSender` and
 * `portReceiver`. The other window makes one too. The port survives reloads of that window.
 *
 * @example
 * ```ts
 * const port = windowPort(iframe.contentWindow!, { origins: ['https://widget.example'] });
 * const sender = portSender(port);
 * ```
 */
export function windowPort(target: FarWindow, options: WindowPortOptions): Port {
  const isOtherWindow = !!target && (target as Window).window === target && target !== window;
  assertArgument(isOtherWindow, 'The window', 'another window, such as `parent`', target);
  const listed = options?.origins;
  assertArgument(listed?.length, 'origins', 'a list like ["https://app.example"]', listed);
  warnOfUnknownOptions('windowPort', options, { origins: 1, onError: 1 });
  const origins = checkOrigins(listed, ['*', 'null']);
  const all = processWide('windows', () => new WeakMap<FarWindow, WindowChannel>());
  const channel = getOrCreate(all, target, () => new WindowChannel(target, origins, options));
  if ([...channel.origins].sort().join() !== [...origins].sort().join())
    throw new TypeError('This window has a port already, with other origins.');
  return channel.port;
}

class WindowChannel {
  readonly port = new SwitchablePort(true, (isInUse) => {
    this.#isInUse = isInUse;
    this.#watchClosing();
  });
  readonly origins: ReadonlySet<string>;
  readonly #target: Window;
  readonly #report: ErrorListener;
  readonly #id = randomKey();
  /** The id of the document at the far end of the present channel. */
  #partner: string | undefined;
  #stopWatching: (() => void) | undefined;
  #isInUse = false;
  #poll: Timer | undefined;

  constructor(target: FarWindow, origins: Set<string>, { onError }: WindowPortOptions) {
    this.#target = target as Window;
    this.origins = origins;
    this.#report = reporter(onError);
    this.port.advice =
      "it has not answered. Each window must list the other's origin in windowPort's `origins`.";
    addEventListener('message', this.#hear);
    for (const origin of origins) this.#post(origin);
  }

  readonly #hear = ({ source, origin, data, ports: [port] }: MessageEvent<unknown>): void => {
    if (this.#target.closed) return this.#end();
    if (source !== this.#target || !isRecord(data) || data.callpost !== '') return;
    const { from, to } = data;
    if (typeof from !== 'string' || from === this.#partner) return;
    if (!this.origins.has(origin) && !this.origins.has('*')) {
      const text = `the other window's origin ${quote(origin)} is not in windowPort's \`origins\`.`;
      this.#report(new MessagingError('unauthorized', text));
    } else if (port) {
      if (to === this.#id) this.#join(from, port);
    } else if (this.#id < from) {
      const { port1, port2 } = new MessageChannel();
      this.#post(origin, from, port2);
      this.#join(from, port1);
    } else {
      this.#post(origin);
    }
  };

  #post(origin: string, to?: string, port?: MessagePort): void {
    const message = { callpost: '', from: this.#id, to };
    // A sandboxed frame has no origin to name.
    this.#target.postMessage(message, origin === 'null' ? '*' : origin, port && [port]);
  }

  #join(partner: string | undefined, port?: MessagePort): void {
    const why = 'the other window was reloaded, closed or sent elsewhere.';
    const { multiplexer } = this.port;
    const life =
      port &&
      new WebLiveness(port, {
        post: (message) => port.postMessage(message),
        farEndGone: () => this.#partner === partner && this.#join(undefined),
        suspended: () => multiplexer.rewire('this page was put in the back/forward cache.'),
      });
    this.#partner = partner;
    this.#stopWatching?.();
    this.#stopWatching = life?.start();
    this.port.switchTo(port, why, (message) => life?.notice(message));
    this.#watchClosing();
  }

  /** A document says when it leaves, but not whether another will come. */
  #watchClosing(): void {
    const isWaiting = this.#isInUse && this.#partner === undefined;
    if (isWaiting === !!this.#poll) return;
    const check = () => {
      this.#poll = undefined;
      if (this.#target.closed) this.#end();
      else this.#watchClosing();
    };
    this.#poll?.stop();
    this.#poll = isWaiting ? new Timer(POLL_MS, check) : undefined;
  }

  #end(): void {
    removeEventListener('message', this.#hear);
    this.port.multiplexer.end('the other window is closed.', { final: true });
    this.#join(undefined);
  }
}
