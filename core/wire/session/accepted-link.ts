import { captureContext, withoutContext, type RunInContext } from '../../async/async-context';
import type { Dispatcher, Intake } from '../../calls/contracts';
import { LinkedPeer, type PeerDetails, type PeerLink } from '../../calls/peer';
import { unavailable } from '../../errors/failures';
import { asCallRequest } from '../../pipeline/request';
import type { SenderState } from '../../pipeline/types';
import { Timer } from '../../util/timer';
import type { Host } from '../host';
import type { Frame, Link, LinkEnding, LinkEvents } from '../link';
import { CallQueue } from '../outbound/call-queue';
import { hello, limitsOfReceiver, type Limits } from '../protocol';
import type { Settings } from '../settings';
import { JsonRpcSession } from './json-rpc-session';
import { NativeSession } from './native-session';

/** What a transport knows about a link that it has accepted. */
export interface ClientDetails extends PeerDetails {
  /** Whether the client speaks plain JSON-RPC. If omitted, the client's first frame decides. */
  readonly plain?: boolean;
  /** The link carries one frame of calls and their replies, and no peer stays connected. */
  readonly exchange?: boolean;
  /** The name by which an exchange was routed. The exchange may call no other name. */
  readonly type?: string;
}

/** One accepted link, and the peer at its far end. */
export class AcceptedLink implements LinkEvents, Host, PeerLink {
  readonly settings: Settings;
  readonly intake: Intake;
  readonly peer: LinkedPeer;
  readonly onlyType: string | undefined;
  readonly isExchange: boolean | undefined;
  readonly inContext: RunInContext;
  readonly #link: Link;
  readonly #all: Set<AcceptedLink>;
  #session: NativeSession | JsonRpcSession | undefined;
  #handshake: Timer | undefined;
  #far: Limits | undefined;
  #hangUp: ((why: string) => void) | undefined;
  #whyEnded: string | undefined;

  constructor(
    link: Link,
    details: ClientDetails,
    settings: Settings,
    intake: Intake,
    all: Set<AcceptedLink>,
  ) {
    this.settings = settings;
    this.intake = intake;
    this.peer = new LinkedPeer(this, details);
    this.onlyType = details.type;
    this.isExchange = details.exchange;
    // An exchange is one request, whose context its calls share. A connection's context belongs to
    // none of its calls.
    this.inContext = details.exchange ? captureContext() : withoutContext;
    this.#link = link;
    this.#all = all.add(this);
    if (details.plain !== undefined) this.#start(details.plain);
    if (settings.network && !details.plain && !details.exchange) {
      this.#handshake = new Timer(settings.handshakeTimeout, () => this.closed());
    }
  }

  /**
   * Where the transport reports to. Until the dialect is known there is no session, and this object
   * takes the events.
   */
  get events(): LinkEvents {
    return this.#session ?? this;
  }

  frame(frame: Frame): void {
    (this.#session ?? this.#start(!startsWithHello(frame))).frame(frame);
  }

  closed(why?: string, ending?: LinkEnding): void {
    (this.#session ?? this.#start(false)).closed(why, ending);
  }

  heard(): void {
    this.#session?.heard();
  }

  arriving(bytes: number): void {
    this.#session?.arriving(bytes);
  }

  drained(): void {
    this.#session?.drained();
  }

  close(): void {
    (this.#session ?? this.#start(false)).end('the receiver closed the link.');
  }

  answered(): Promise<void> | undefined {
    return this.#session?.answered();
  }

  greeted(far: Limits, key: string | undefined): void {
    this.#far = far;
    this.peer.key = key;
    const limits = { ...limitsOfReceiver(this.settings), version: far.version };
    this.#session!.batcher.push({ text: hello(limits) }, true);
    this.#join();
  }

  ended(why: string): void {
    this.#whyEnded = why;
    this.#handshake?.stop();
    this.#all.delete(this);
    this.#hangUp?.(why);
    this.intake.leave(this.peer);
  }

  dispatcher(): Dispatcher | undefined {
    const session = this.#session;
    if (!(session instanceof NativeSession) || !this.#far || this.isExchange) return undefined;
    const queue = new CallQueue(this.settings);
    let onState: ((state: SenderState) => void) | undefined;
    this.#hangUp = (why) => {
      queue.hold(why);
      queue.fail((type) => unavailable(type, `the peer has left: ${why}`), true);
      onState?.('disconnected');
    };
    queue.open(session.sent, this.#far);
    return {
      classes: this.settings.classes,
      dispatch: (request, reply) => void queue.dispatch(asCallRequest(request), reply),
      close: () => this.close(),
      watch: (listener) => {
        onState = listener;
        if (this.#whyEnded !== undefined) this.#hangUp?.(this.#whyEnded);
      },
    };
  }

  #start(isPlain: boolean): NativeSession | JsonRpcSession {
    const session = (this.#session = isPlain ? new JsonRpcSession(this) : new NativeSession(this));
    session.attach(this.#link);
    if (isPlain) {
      session.watch();
      this.#join();
    }
    return session;
  }

  #join(): void {
    this.#handshake?.stop();
    this.#handshake = undefined;
    if (!this.isExchange) this.intake.join(this.peer);
  }
}

function startsWithHello(frame: Frame): boolean {
  if (typeof frame !== 'string') return false;
  const [firstLine = ''] = frame.slice(0, 1024).split('\n', 1);
  try {
    return (JSON.parse(firstLine) as { method?: unknown }).method === 'rpc.hello';
  } catch {
    return false;
  }
}
