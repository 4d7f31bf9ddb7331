import { outsideTransaction } from '../async/ambient-transaction';
import { withoutContext } from '../async/async-context';
import type { Reply } from '../async/task';
import { closed, disconnected, noHandler, unavailable } from '../errors/failures';
import { MessagingError } from '../errors/messaging-error';
import { wrapNestedFailure } from '../errors/nested-errors';
import { revive } from '../messages/message';
import type { Class } from '../messages/types';
import type { Step } from '../pipeline/chain';
import type { Attachment } from '../pipeline/interceptor';
import { CallRequest } from '../pipeline/request';
import { RunningCall, RunningCalls } from '../pipeline/running-calls';
import { withCallState } from '../pipeline/runs';
import type { Configuration, InterceptorFor, Peer, Receiver } from '../pipeline/types';
import { checkDuration } from '../util/assertions';
import { ASYNC_DISPOSE, Listeners, type Handle } from '../util/handle';
import { warnOfUnknownOptions } from '../util/options';
import { waitAtMost } from '../util/timer';
import type { Arrival, Observer } from './contracts';
import { Registry } from './registry';

interface Route {
  readonly type: string;
  readonly messageClass?: Class;
  readonly step: Step;
}

const refuse: Step = (request, reply) => reply.reject(noHandler(request.type));

function receiveDecoded(
  arrival: Arrival,
  request: CallRequest,
  { messageClass, step }: Route,
): void {
  if (messageClass) request.data = revive(messageClass, request.data as object);
  if (arrival.defer) arrival.defer(startDecoded.bind(undefined, step, request));
  else startDecoded(step, request);
}

/** Starts a call that has crossed a boundary. It joins no transaction, even one that is open in this process. */
function startDecoded(step: Step, request: CallRequest): void {
  const { call } = request;
  (call.lease = call.origin.lease)?.retain();
  outsideTransaction(() => step(request, call));
}

/**
 * Runs the handler of each message that its observer brings.
 *
 * A receiver is `open` until `close()` has stopped the observer. It is then `draining`: new calls
 * are refused as `unavailable`, and running calls may finish. When the shutdown is complete, or
 * its timeout has passed, the receiver is `aborting`, which is final: every remaining call is
 * cancelled, and its caller gets `disconnected`.
 */
export class MessageReceiver<Ready = unknown> implements Receiver<Ready> {
  readonly ready: Promise<Ready>;
  readonly #observer: Observer<Ready>;
  readonly #registry: Registry;
  readonly #routes = new Map<string, Route>();
  readonly #running = new RunningCalls((error, call) => this.#conclude(error, call));
  readonly #peers = new Set<Peer>();
  readonly #connects = new Listeners<Peer>();
  readonly #disconnects = new Listeners<Peer>();
  readonly #closings = new Listeners<void>();
  #last: Route | undefined;
  #state: 'open' | 'draining' | 'aborting' = 'open';
  #closing: Promise<void> | undefined;
  #hurry: (() => void) | undefined;

  constructor(observer: Observer<Ready>) {
    this.#observer = observer;
    this.#registry = new Registry('receiver', observer.classes, () => {
      this.#routes.clear();
      this.#last = undefined;
    });
    const forwards = (type: string) => this.#registry.forwardOf(type) !== undefined;
    this.ready = Promise.resolve(
      observer.observe({
        classes: this.#registry.classes,
        receive: this.#receive.bind(this),
        serves: (type) => this.#registry.served.has(type) || forwards(type),
        forwards,
        join: (peer) => this.#join(peer),
        leave: (peer) => this.#leave(peer),
        cutOff: (peer, reasonFor) => this.#cutOff(peer, reasonFor),
      }),
    );
    // Nobody has to await `ready`: a failure to start also goes to the transport's onError.
    this.ready.catch(() => {});
  }

  get peers(): readonly Peer[] {
    return [...this.#peers];
  }

  configure(configuration: Configuration<'receiver'>): Handle {
    return this.#registry.configure(configuration, (name, isPattern) =>
      this.#closing ? undefined : this.#observer[isPattern ? 'serveMatching' : 'serve']?.(name),
    );
  }

  use(interceptor: InterceptorFor<'receiver'>): Handle {
    return this.#registry.interceptors.use(interceptor);
  }

  onConnect(listener: (peer: Peer) => unknown): Handle {
    return this.#connects.add(listener);
  }

  onDisconnect(listener: (peer: Peer) => unknown): Handle {
    return this.#disconnects.add(listener);
  }

  /** @internal */
  onClosing(listener: () => void): Handle {
    return this.#closings.add(listener);
  }

  async close(options: { timeout?: number } = {}): Promise<void> {
    const { timeout = 10_000 } = options;
    warnOfUnknownOptions('close', options, { timeout: 1 });
    checkDuration('timeout', timeout);
    this.#closing ??= this.#shutDown(new Promise((resolve) => (this.#hurry = resolve)));
    // Each close() has its own timeout, so that a second, shorter timeout can hurry the first.
    await waitAtMost(timeout, this.#closing);
    this.#state = 'aborting';
    this.#hurry?.();
    this.#running.cancel(({ type }) => closed(type, 'receiver'));
    await this.#closing;
  }

  /** Closes at the end of an `await using` block. */
  [ASYNC_DISPOSE](): Promise<void> {
    return this.close();
  }

  async #shutDown(timeIsUp: Promise<void>): Promise<void> {
    this.#closings.emit();
    try {
      const stopping = this.#observer.stop?.();
      if (stopping) await stopping;
    } finally {
      if (this.#state === 'open') this.#state = 'draining';
      await this.#running.idle();
      await this.#observer.close?.(timeIsUp);
    }
  }

  #receive(arrival: Arrival, reply: Reply, peer: Peer | undefined): void {
    const { type } = arrival;
    if (this.#state !== 'open') return reply.reject(unavailable(type, 'the receiver is closing.'));
    if (this.#last?.type !== type) this.#last = this.#routes.get(type) ?? this.#route(type);
    const route = this.#last;
    const call = new RunningCall(this.#running, arrival, reply, peer).follow(arrival.scope);
    if (call.reason) return;
    const request = new CallRequest(call, arrival.data, arrival.madeHeaders, arrival.deadline);
    if (arrival.decoded) receiveDecoded(arrival, request, route);
    else route.step(request, call);
  }

  #route(type: string): Route {
    const { interceptors, byName } = this.#registry;
    const entries = byName.get(type);
    const forward = this.#registry.forwardOf(type);
    const chain = (attachments: Attachment[], last = refuse) =>
      forward?.stepAfter(attachments) ?? interceptors.around(attachments, last);
    // Not cached, since a peer can make up any number of names.
    if (!entries) return { type, step: chain(interceptors.used.values()) };
    const { messageClass } = entries[0]!;
    this.#registry.declareErrors(type, messageClass);
    const handler = entries.find((entry) => entry.handler)?.handler?.(interceptors);
    const attachments = this.#registry
      .attachmentsOf(messageClass)
      .concat(handler?.attachments ?? []);
    const route = { type, messageClass, step: chain(attachments, handler?.step) };
    this.#routes.set(type, route);
    return route;
  }

  #conclude(thrown: unknown, call: RunningCall): unknown {
    const { origin, reason } = call;
    // `closed` is for the handler. To the caller, this end has gone away.
    if (reason && this.#state === 'aborting') {
      return disconnected(origin.type, 'the receiver closed before the handler finished.');
    }
    const error = wrapNestedFailure(thrown, origin.type);
    return error instanceof MessagingError ? withCallState(error, call, call.lastFailure) : error;
  }

  #join(peer: Peer): void {
    this.#peers.add(peer);
    withoutContext(() => this.#connects.emit(peer));
  }

  #cutOff(
    peer: Peer,
    reasonFor = (type: string) => disconnected(type, 'the link was closed.'),
  ): void {
    for (const call of this.#running.all()) {
      if (call.peer === peer && !call.origin.detached) call.cancel(reasonFor(call.origin.type));
    }
  }

  #leave(peer: Peer): void {
    if (this.#peers.delete(peer)) withoutContext(() => this.#disconnects.emit(peer));
  }
}
