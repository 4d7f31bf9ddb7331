import type { ItemOf, ResultOf, Streamable, Submittable } from '../messages/message';
import type { AnyDecorator } from '../messages/metadata';
import type { Untyped } from '../messages/types';
import type { Handle } from '../util/handle';

/** Text that travels beside a message. */
export type Headers = Record<string, string>;

/** One call, as interceptors and handlers see it. */
export interface Request<Data = Untyped, Identity = unknown> {
  /** The message's full name. */
  readonly type: string;
  /** The message. An interceptor may change or replace it. */
  data: Data;
  readonly headers: Headers;
  /** The same on both sides, and on every retry. */
  readonly id: string;
  /** Aborts when nobody waits for the result any more. Its reason is a `MessagingError`. */
  readonly signal: AbortSignal;
  /** When the time runs out, on the scale of `Date.now()`. Undefined without a timeout. */
  readonly deadline: number | undefined;
  /** Who sent the call. Undefined on the sender's side, and never where `Identity` is given. */
  readonly peer: Peer<Identity> | (Identity & undefined);
  /**
   * Derives a request. `headers` are added to the present headers, and the new request also aborts
   * when `signal` does.
   */
  with(changes: { data?: Data; headers?: Headers; signal?: AbortSignal }): Request<Data, Identity>;
}

/** A call's result on its way back through the interceptors. */
export interface Response<Data = Untyped> {
  data: Data;
}

/** Passes a request on to the next interceptor, and in the end to the transport or handler. */
export type RequestResolver = (request: Request) => Promise<Response>;

/** Runs around a call on the sender. */
export interface SenderInterceptor {
  submit(request: Request, next: RequestResolver): Promise<Response>;
}

/** Runs around a handler on the receiver, or around a subscriber on a bus. */
export interface ReceiverInterceptor {
  handle(request: Request, next: RequestResolver): Promise<Response>;
}

/** The end of a call that something runs on. */
export type Side = 'sender' | 'receiver';

/** An interceptor as one value that serves as a decorator and as an argument. */
export interface InterceptorDecorator extends AnyDecorator {
  /** Distinguishes an interceptor from other decorators. */
  readonly '~interceptor': unknown;
}

/** An interceptor that, if it is a `Return`, answers with `Value`. */
export type Answering<Value> = { readonly '~answer'?: (value: Value) => void };

/** What `use`, `intercept` and `interceptAll` accept on one side. */
export type InterceptorFor<S extends Side> =
  InterceptorDecorator | (S extends 'sender' ? SenderInterceptor : ReceiverInterceptor);

/** The options of one call. */
export interface CallOptions {
  /** Cancels the call, and aborts its handler's signal. */
  signal?: AbortSignal;
  /** Milliseconds for the whole call, with its retries. There is no default. */
  timeout?: number;
  headers?: Headers;
}

/** What `configure` accepts: any step of a fluent chain that began with `Configurator`. */
export interface Configuration<Side extends 'sender' | 'receiver'> {
  readonly side: Side;
}

/** A receiver's configuration whose handlers can take peers with this identity. */
export type ConfigurationFor<Identity> = Configuration<'receiver'> & {
  readonly '~identity'?: (identity: Identity) => void;
};

/**
 * The state of a sender's link. Calls wait while it is `connecting`, and fail at once while it is
 * `disconnected`, which is final. While it is `unauthorized`, each call makes one new attempt.
 */
export type SenderState = 'connecting' | 'connected' | 'unauthorized' | 'disconnected' | 'closed';

/** Submits messages, and returns their results. */
export interface Sender {
  /** Sends a message to its handler. Never throws: every failure is a rejection. */
  submit<M extends object>(
    message: M & Submittable<M>,
    options?: CallOptions,
  ): Promise<ResultOf<M>>;
  /** Reads what the message's handler yields. The call starts with the first read. */
  stream<M extends object>(
    message: M & Streamable<M>,
    options?: CallOptions,
  ): AsyncIterableIterator<ItemOf<M>>;
  /** Applies names, interceptors and classes. */
  configure(configuration: Configuration<'sender'>): Handle;
  /** Puts an interceptor around every message. */
  use(interceptor: InterceptorFor<'sender'>): Handle;
  /** Serves the calls that the far end makes over this sender's link. */
  readonly receiver: Receiver;
  readonly state: SenderState;
  onStateChange(listener: (state: SenderState) => unknown): Handle;
  /** Rejects the pending calls with `closed`, and ends the link. */
  close(): Promise<void>;
}

/** Runs the handler of each message that arrives. `Identity` is the type of its peers' identities. */
export interface Receiver<Ready = unknown, Identity = unknown> {
  // The compiler takes `Unused` as `any` when it compares two receivers. So receivers with different
  // identities still fit one variable.
  /** Applies handlers, names, interceptors and classes. If it throws, nothing has changed. */
  configure<Unused = never>(configuration: ConfigurationFor<Identity | NoInfer<Unused>>): Handle;
  /** Puts an interceptor around every message. */
  use(interceptor: InterceptorFor<'receiver'>): Handle;
  /** Resolves once calls can arrive. Rejects if they cannot, as when the port is in use. */
  readonly ready: Promise<Ready>;
  /** The clients that are connected now. */
  readonly peers: readonly Peer[];
  onConnect(listener: (peer: Peer) => unknown): Handle;
  onDisconnect(listener: (peer: Peer) => unknown): Handle;
  /** @internal */
  onClosing?(listener: () => void): Handle;
  /** Stops taking calls, gives running handlers `timeout` ms (default: 10,000), then aborts them. */
  close(options?: { timeout?: number }): Promise<void>;
}

/** The other end of a link. */
export interface Peer<Identity = unknown> {
  readonly id: string;
  /** What `authenticate` returned. In Electron's main process, the page. */
  readonly identity: Identity;
  /** A network address or a page's URL, where the transport has one. */
  readonly address: string | undefined;
  /** Calls the handlers of this peer's `sender.receiver`. */
  readonly sender: Sender;
  /** Ends the link. Its calls fail with `disconnected`, and its sender may connect anew. */
  close(): void;
  /** @internal A secret of the far sender, which outlives a reconnect. */
  readonly key: string;
  /** @internal Whether its calls arrive by reference, on the caller's own stack. */
  readonly inProcess: boolean;
  /** @internal The headers of the HTTP or NATS request that this peer stands for. */
  readonly requestHeaders?: Readonly<Record<string, string | undefined>>;
  /** @internal Whether its calls start in an async context of their own, and not in that of the link. */
  readonly hasOwnContext?: boolean;
}
