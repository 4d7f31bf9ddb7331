import { withoutContext } from '../async/async-context';
import type { Reply } from '../async/task';
import type { Dispatcher } from '../calls/contracts';
import { unavailable } from '../errors/failures';
import { MessagingError } from '../errors/messaging-error';
import type { ClassRegistry } from '../messages/class-registry';
import { asCallRequest } from '../pipeline/request';
import type { Request, SenderState } from '../pipeline/types';
import { randomKey } from '../util/ids';
import { warnOfUnknownOptions } from '../util/options';
import { textOf } from '../util/text';
import type { Link, LinkEvents, TransportTraits } from './link';
import { CallQueue } from './outbound/call-queue';
import type { OutgoingCall } from './outbound/outgoing-call';
import { hello, limitsOf, type Limits } from './protocol';
import { NativeSession } from './session/native-session';
import { WIRE_OPTIONS, settingsOf, type Settings, type WireOptions } from './settings';

/** The sending side of a transport with no connection. Its receiver accepts links with `exchange: true`. */
export interface ExchangeTransport extends Omit<TransportTraits, 'binary'> {
  /** Starts an exchange with whoever handles `type`. Its first frame holds all its calls. */
  open(type: string, events: LinkEvents): Link;
  /** @internal Takes the place of `open` for a call whose message holds streams. */
  openStreaming?(type: string, events: LinkEvents): Link;
  /** Whether one exchange may carry several calls. */
  readonly packs?: boolean;
  /** @internal Starts, and reports when the channel that all exchanges share goes or returns. */
  start?(settings: Settings, onState: (state: SenderState, why: string) => void): void;
  close?(): void | Promise<void>;
}

interface Filling {
  readonly session: NativeSession;
  /** How many more calls the exchange takes. */
  room: number;
}

/** Makes a dispatcher of any transport that has requests and replies, but no connections. */
export class ExchangeDispatcher implements Dispatcher {
  /** @internal */
  readonly classes: ClassRegistry;
  readonly #transport: ExchangeTransport;
  readonly #settings: Settings;
  readonly #queue: CallQueue;
  readonly #open = new Set<NativeSession>();
  readonly #filling = new Map<string, Filling>();
  #load = 0;
  /** Made for the first call, since workerd gives no secret at the top of a module. */
  #key: string | undefined;
  #hello: string | undefined;
  #limits!: Limits;
  #state: SenderState = 'connecting';
  #onState: ((state: SenderState) => void) | undefined;

  constructor(transport: ExchangeTransport, options: WireOptions = {}) {
    warnOfUnknownOptions('a sender', options, { ...WIRE_OPTIONS, ...transport.optionNames });
    this.#transport = transport;
    this.#settings = settingsOf(options, { ...transport, binary: false });
    this.#queue = new CallQueue(this.#settings);
    this.classes = this.#settings.classes;
    this.#enter('connected', '');
    transport.start?.(this.#settings, (state, why) => this.#enter(state, why));
  }

  dispatch(request: Request, reply: Reply): void {
    const waiting = this.#queue.dispatch(asCallRequest(request), reply);
    if (waiting && !this.#transport.packs) void this.#sendInTurn(waiting);
  }

  async close(): Promise<void> {
    this.#enter('closed', 'the sender was closed.');
    await this.#transport.close?.();
  }

  /** @internal */
  watch(listener: (state: SenderState) => void): void {
    (this.#onState = listener)(this.#state);
  }

  #enter(state: SenderState, why: string): void {
    this.#state = state;
    if (state === 'connected') {
      const limits = (this.#limits = limitsOf(this.#settings));
      this.#hello = undefined;
      this.#queue.open(
        { send: (call) => (call.resume ? call.resume() : this.#send(call)) },
        limits,
      );
    } else {
      this.#queue.hold(why);
      if (state !== 'connecting') this.#queue.fail((type) => unavailable(type, why), true);
      for (const session of this.#open) session.closed(why);
    }
    this.#onState?.(state);
  }

  /** A call with an exchange of its own has credentials of its own, which may come from its submitter's context. */
  async #sendInTurn(call: OutgoingCall): Promise<void> {
    await new Promise<void>((resolve) => (call.resume = resolve));
    if (call.isSettled) return;
    if (this.#state === 'connected') this.#send(call);
    else call.reject(unavailable(call.request.type, 'the link was lost before it left.'));
  }

  #send(call: OutgoingCall): void {
    const { type } = call.request;
    let filling = this.#filling.get(type);
    if (filling?.session.batcher.flushes) filling = undefined;
    if (!filling?.room || !filling.session.batcher.hasRoomFor(call.size)) {
      const room = this.#transport.packs ? this.#nextPackSize() : 1;
      try {
        filling = { session: this.#begin(type, !!call.extras?.streams), room };
      } catch (error) {
        return call.reject(
          error instanceof MessagingError ? error : unavailable(type, textOf(error)),
        );
      }
      this.#filling.set(type, filling);
    }
    filling.room--;
    filling.session.sent.send(call);
  }

  /**
   * An exchange reaches one receiver instance, so each exchange takes a third of the recent load.
   * That spreads a short burst over several instances.
   */
  #nextPackSize(): number {
    this.#load = Math.max(this.#queue.running, this.#load * 0.9);
    return Math.ceil(this.#load / 3);
  }

  #begin(type: string, hasStreams: boolean): NativeSession {
    const ended = () => {
      this.#open.delete(session);
      if (this.#filling.get(type)?.session === session) this.#filling.delete(type);
    };
    const session = new NativeSession({
      settings: this.#settings,
      isExchange: true,
      inContext: withoutContext,
      ended,
    });
    const streaming = hasStreams ? this.#transport.openStreaming?.(type, session) : undefined;
    session.attach(streaming ?? this.#transport.open(type, session));
    session.batcher.packWithin(this.#limits.maxMessageBytes);
    session.batcher.lead((this.#hello ??= hello(this.#limits, (this.#key ??= randomKey()))));
    session.watch();
    this.#open.add(session);
    return session;
  }
}
