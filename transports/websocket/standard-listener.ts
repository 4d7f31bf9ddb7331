import { FRAME_SLACK } from '../../core/wire/settings';
import type { Frame } from '../../core/wire/link';
import type { Acceptor, ServerTransport } from '../../core/wire/wire-observer';
import { ACCESS_OPTIONS, type AccessOptions } from '../access-control';
import { partsOf } from '../web-request';
import { Admissions, isPlain, statusOf, type Admission, type Handshake } from './admission';
import { SUBPROTOCOL } from './handshake';
import { runtimeOf } from './runtimes';
import { OPEN, StandardLink, type StandardSocket } from './standard-link';

// What it takes to keep a frame, however short.
const FRAME_BYTES = 64;

type Verdict = (onPending: (giveUp: () => void) => void) => Promise<Admission | undefined>;

/** Turns web requests, and the standard sockets of allowed clients, into links. */
export class StandardListener implements ServerTransport<void> {
  readonly binary = true;
  readonly network = true;
  readonly optionNames = ACCESS_OPTIONS;
  readonly #admissions: Admissions;
  #acceptor!: Acceptor;

  constructor(options: AccessOptions) {
    this.#admissions = new Admissions(options);
  }

  /** The longest frame that a client may send. */
  get maxPayload(): number {
    return this.#acceptor.settings.maxMessageBytes + FRAME_SLACK;
  }

  listen(acceptor: Acceptor): void {
    this.#acceptor = acceptor;
  }

  stop(): undefined {
    this.#admissions.stop();
  }

  /** Checks the client, and then upgrades its request. */
  async fetch(request: Request, server: unknown): Promise<Response> {
    const runtime = runtimeOf(server);
    if (request.headers.get('upgrade')?.toLowerCase() !== 'websocket')
      return new Response('This path serves only WebSocket.', { status: 426 });
    const handshake = { ...partsOf(request), address: runtime.addressOf(request) };
    const admission = await this.#admissions.check(handshake, this.#acceptor);
    if (!admission)
      return new Response('authenticate() took too long, or the receiver closed.', { status: 503 });
    // A browser cannot read why a handshake failed, so callpost clients are refused after it.
    if (admission.refusal && isPlain(handshake))
      return new Response(admission.refusal.message, { status: statusOf(admission.refusal) });
    const { socket, response } = runtime.upgrade(
      request,
      isPlain(handshake) ? undefined : SUBPROTOCOL,
    );
    if (socket) this.#serve(socket, handshake, () => Promise.resolve(admission));
    return response;
  }

  /** Checks the client of a socket that is upgraded already. */
  accept(socket: StandardSocket, request: Pick<Request, 'url' | 'headers'>): void {
    const handshake = { ...partsOf(request), address: undefined };
    this.#serve(socket, handshake, (onPending) =>
      this.#admissions.check(handshake, this.#acceptor, onPending),
    );
  }

  /** A standard socket cannot be paused, so the frames that come before the verdict are kept. */
  #serve(socket: StandardSocket, handshake: Handshake, verdict: Verdict): void {
    const acceptor = this.#acceptor;
    let early: Frame[] | undefined = [];
    let earlyBytes = 0;
    let giveUp: (() => void) | undefined;
    const drop = () => {
      early = undefined;
      backlog.set(0);
      giveUp?.();
      link.close();
    };
    const backlog = acceptor.settings.memory.backlog(drop);
    const keep = (frame: Frame) => {
      if (!early?.push(frame)) return;
      earlyBytes += frame.length + FRAME_BYTES;
      if (earlyBytes > this.maxPayload) drop();
      else backlog.grow(earlyBytes);
    };
    const link = new StandardLink(socket, { frame: keep, closed: drop, drained() {} });
    const start = (admission: Admission | undefined) => {
      const frames = early;
      if (!admission || !frames) return drop();
      if (socket.readyState < OPEN) return socket.addEventListener('open', () => start(admission));
      early = undefined;
      backlog.set(0);
      const [{ identity, refusal }, plain] = [admission, isPlain(handshake)];
      if (refusal) return acceptor.refuse(link, refusal, plain);
      link.events = acceptor.accept(link, { identity, address: handshake.address, plain });
      for (const frame of frames.splice(0)) link.events.frame(frame);
    };
    verdict((given) => (giveUp = given))
      .then(start)
      .catch(acceptor.settings.report);
  }
}
