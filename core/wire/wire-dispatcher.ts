import { captureContext, withoutContext } from '../async/async-context';
import { discardStreamsIn } from '../async/stream-source';
import type { Reply } from '../async/task';
import type { Dispatcher, Intake, Observer } from '../calls/contracts';
import type { DirectCall } from '../calls/direct-call';
import { LinkedPeer } from '../calls/peer';
import { closed, refused, unavailable } from '../errors/failures';
import type { ClassRegistry } from '../messages/class-registry';
import { asCallRequest } from '../pipeline/request';
import type { Request, SenderState } from '../pipeline/types';
import { backoff, type Backoff, type PauseAfter } from '../util/backoff';
import { randomKey } from '../util/ids';
import { warnOfUnknownOptions } from '../util/options';
import { textOf } from '../util/text';
import { Timer } from '../util/timer';
import type { Host } from './host';
import type { Link, LinkEnding, LinkEvents, TransportTraits } from './link';
import { CallQueue } from './outbound/call-queue';
import { hello, limitsOf, type Limits } from './protocol';
import { NativeSession } from './session/native-session';
import { WIRE_OPTIONS, settingsOf, type Settings, type WireOptions } from './settings';

/** The side of a transport that opens links. */
export interface ClientTransport extends TransportTraits {
  /**
   * Opens a link, at the start and for each reconnect.
   * `signal` aborts if the attempt is given up before the link is ready.
   */
  connect(events: LinkEvents, signal: AbortSignal): Link | Promise<Link>;
  /** @internal What to check, for a call that gives up before any link has opened or failed. */
  readonly advice?: string;
}

/** The options of a sender that keeps a connection. */
export interface SenderOptions extends WireOptions {
  /** The pauses between attempts to connect (default: from 100 ms to 5 s), or false for none. */
  reconnect?: Backoff | false;
}

/**
 * Makes a dispatcher of any transport that has connections. It connects, and connects again.
 *
 * The dispatcher starts `connecting`, and is `connected` once the far end has greeted. A lost link
 * leads back to `connecting`, with a backoff before the next attempt. Refused credentials lead to
 * `unauthorized`, where the next call starts a new attempt. Two states are final: `disconnected`,
 * when the far end is gone for good or `reconnect` is false, and `closed`, after `close()`.
 *
 * @example
 * // docs/custom-transport.md defines `linkOver` and `report`.
 * const open = (events: LinkEvents) => linkOver(report(net.connect(port), events));
 * const sender = new MessageSender(new WireDispatcher({ network: true, connect: open }));
 */
export class WireDispatcher implements Dispatcher {
  /** @internal */
  readonly classes: ClassRegistry;
  readonly #transport: ClientTransport;
  readonly #settings: Settings;
  readonly #queue: CallQueue;
  readonly #host: Host & { intake?: Intake };
  readonly #key = randomKey();
  /** All callers share the link, so its credentials are read in no one caller's context. */
  readonly #inCreatorsContext = captureContext();
  readonly #pauseAfter: PauseAfter | undefined;
  #state: SenderState = 'connecting';
  #onState: ((state: SenderState) => void) | undefined;
  #session: NativeSession | undefined;
  #opening: AbortController | undefined;
  #timer: Timer | undefined;
  #failures = 0;

  constructor(transport: ClientTransport, options: SenderOptions = {}) {
    const { reconnect = {} } = options;
    const settings = (this.#settings = settingsOf(options, transport));
    warnOfUnknownOptions('a sender', options, {
      ...WIRE_OPTIONS,
      reconnect: 1,
      ...transport.optionNames,
    });
    this.#transport = transport;
    this.#pauseAfter = reconnect ? backoff(reconnect, 100, 5000) : undefined;
    this.#queue = new CallQueue(settings);
    if (transport.advice) this.#queue.hold(transport.advice);
    this.classes = settings.classes;
    const dispatcher = () => ({ classes: this.classes, dispatch: this.dispatch.bind(this) });
    this.#host = {
      settings,
      inContext: withoutContext,
      peer: new LinkedPeer({ dispatcher, close: () => this.#session?.end('it was closed.') }, {}),
      greeted: (far) => this.#greeted(far),
      ended: (why, ending) => this.#ended(why, ending),
    };
    this.#connect();
  }

  dispatch(request: Request, reply: Reply): void {
    this.#queue.dispatch(asCallRequest(request), reply);
    // Credentials may have changed since they were refused.
    if (this.#state === 'unauthorized') this.#connect();
  }

  /** @internal */
  handOver(call: DirectCall): boolean {
    // A subclass's own `dispatch` has to see every call.
    if (this.dispatch !== WireDispatcher.prototype.dispatch) return false;
    try {
      this.#queue.dispatch(call, call);
    } catch (error) {
      discardStreamsIn(call.data);
      call.reject(error);
    }
    return true;
  }

  close(): void {
    this.#enter('closed');
    for (const call of [...(this.#session?.sent.all() ?? []), ...this.#queue.waiting])
      if (!call.request.scope) call.cancel(closed(call.request.type, 'sender'));
    this.#timer?.stop();
    this.#queue.fail((type) => unavailable(type, 'the link is closed.'), true);
    this.#session?.end('the sender was closed.');
  }

  /** @internal */
  watch(listener: (state: SenderState) => void): void {
    (this.#onState = listener)(this.#state);
  }

  /** @internal */
  returnPath(): Observer {
    return { classes: this.classes, observe: (intake) => void (this.#host.intake = intake) };
  }

  #enter(state: SenderState): void {
    this.#state = state;
    this.#onState?.(state);
  }

  #connect(): void {
    const { network, handshakeTimeout } = this.#settings;
    const session = (this.#session = new NativeSession(this.#host));
    const { signal } = (this.#opening = new AbortController());
    if (network) {
      const why = `no greeting came within handshakeTimeout (${handshakeTimeout} ms).`;
      this.#timer = new Timer(handshakeTimeout, () => session.closed(why));
    }
    this.#enter('connecting');
    const open = async () => {
      if (signal.aborted) return;
      const link = await this.#transport.connect(session, signal);
      if (!signal.aborted) this.#opening = undefined;
      session.attach(link);
      session.batcher.push({ text: hello(limitsOf(this.#settings), this.#key) });
    };
    this.#inCreatorsContext(open).catch((error: unknown) => session.closed(textOf(error)));
  }

  #greeted(limits: Limits): void {
    const session = this.#session!;
    this.#timer?.stop();
    this.#failures = 0;
    this.#queue.open(session.sent, limits);
    if (this.#session === session) this.#enter('connected');
  }

  #ended(why: string, { refusal, final, retryAfter }: LinkEnding): void {
    this.#session = undefined;
    this.#timer?.stop();
    this.#opening?.abort();
    if (this.#state === 'closed') return;
    const isOver = refusal !== 'unauthorized' && (final === true || !this.#pauseAfter);
    this.#queue.hold(why);
    if (isOver || (refusal && refusal !== 'unavailable')) {
      this.#queue.fail((type) => refused(refusal ?? 'unavailable', type, why, retryAfter), isOver);
    }
    if (isOver || refusal === 'unauthorized')
      return this.#enter(isOver ? 'disconnected' : 'unauthorized');
    const pause = this.#pauseAfter!(++this.#failures, retryAfter);
    this.#timer = new Timer(pause, () => this.#connect());
    this.#enter('connecting');
  }
}
