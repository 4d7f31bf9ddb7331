import { checkSignal } from '../async/abort';
import { captureContext, withoutContext } from '../async/async-context';
import { ItemReader, type Sink } from '../async/item-reader';
import { discardStreamsIn, guardStreamsIn } from '../async/stream-source';
import { cancelled, type Reply } from '../async/task';
import { closed } from '../errors/failures';
import { MessagingError } from '../errors/messaging-error';
import { forCaller } from '../errors/nested-errors';
import {
  classOf,
  nameOf,
  type ItemOf,
  type ResultOf,
  type Streamable,
  type Submittable,
} from '../messages/message';
import type { Class } from '../messages/types';
import type { Step } from '../pipeline/chain';
import { CallRequest, checkHeaders } from '../pipeline/request';
import { RunningCall, RunningCalls, type CallOrigin } from '../pipeline/running-calls';
import { countRun, discountIfRefused, withCallState } from '../pipeline/runs';
import type {
  CallOptions,
  Configuration,
  InterceptorFor,
  Receiver,
  Sender,
  SenderState,
} from '../pipeline/types';
import { assertArgument, checkDuration, isRecord } from '../util/assertions';
import { ASYNC_DISPOSE, Listeners, type Handle } from '../util/handle';
import { warnOfUnknownOptions } from '../util/options';
import { quote, textOf } from '../util/text';
import { Attempt } from './attempt';
import type { Dispatcher } from './contracts';
import { DirectCall } from './direct-call';
import { MessageReceiver } from './message-receiver';
import { Registry } from './registry';

interface Route {
  readonly messageClass: Class;
  readonly type: string;
  /** Undefined if the message has no interceptors. */
  readonly chain: Step | undefined;
}

/** Submits messages through its dispatcher, and returns their results. */
export class MessageSender implements Sender {
  readonly #dispatcher: Dispatcher;
  readonly #registry: Registry;
  readonly #running = new RunningCalls(conclude);
  readonly #stateChanges = new Listeners<SenderState>();
  #routes = new WeakMap<object, Route>();
  #last: Route | undefined;
  #state: SenderState = 'connected';
  #receiver: Receiver | undefined;
  #closing: Promise<void> | undefined;
  #hasWarned = false;

  constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher;
    this.#registry = new Registry('sender', dispatcher.classes, () => {
      this.#routes = new WeakMap();
      this.#last = undefined;
    });
    dispatcher.watch?.((state) => this.#enter(state));
  }

  get state(): SenderState {
    return this.#state;
  }

  get receiver(): Receiver {
    if (this.#receiver) return this.#receiver;
    const observer = this.#dispatcher.returnPath?.();
    if (observer) return (this.#receiver = new MessageReceiver(observer));
    throw new MessagingError(
      'unavailable',
      'This sender has no link on which calls can come back.',
    );
  }

  submit<M extends object>(
    message: M & Submittable<M>,
    options?: CallOptions,
  ): Promise<ResultOf<M>> {
    return new Promise((resolve, reject) => {
      const route = this.#check(message, options);
      if (options === undefined && route.chain === undefined && this.#state === 'connected') {
        const call = new DirectCall(route.type, message, resolve, reject);
        if (this.#dispatcher.handOver?.(call)) return;
      }
      this.#start(route, message, options, { resolve, reject });
    });
  }

  stream<M extends object>(
    message: M & Streamable<M>,
    options?: CallOptions,
  ): AsyncIterableIterator<ItemOf<M>> {
    const inSubmittersContext = captureContext();
    const reader: ItemReader<ItemOf<M>> = new ItemReader(() => {
      const reply: Reply = {
        resolve: () => reader.end(),
        reject: (error) => reader.abort({ error }),
      };
      try {
        const call = inSubmittersContext(() =>
          this.#start(this.#check(message, options), message, options, reply, reader),
        );
        return () => call.cancel(cancelled(call.origin.type));
      } catch (error) {
        return void reply.reject(error);
      }
    });
    return reader;
  }

  /** @internal Sends a call that a receiver forwards, through the interceptors of `use`. */
  forward(from: CallRequest, origin: CallOrigin, reply: Reply): RunningCall {
    const { interceptors } = this.#registry;
    const used = interceptors.used.values();
    const chain = used.length > 0 ? interceptors.around(used, this.#dispatch) : undefined;
    const call = new RunningCall(this.#running, Object.assign({ chain }, origin), reply);
    const request = new CallRequest(call, from.data, from.madeHeaders, from.deadline);
    if (!origin.keepsTags) this.#registry.declareErrors(origin.type, classOf(from.data as object));
    if (this.#state === 'closed') call.cancel(closed(origin.type, 'sender'));
    else if (!call.follow(from.scope).reason) (chain ?? this.#dispatch)(request, call);
    return call;
  }

  configure(configuration: Configuration<'sender'>): Handle {
    return this.#registry.configure(configuration);
  }

  use(interceptor: InterceptorFor<'sender'>): Handle {
    return this.#registry.interceptors.use(interceptor);
  }

  onStateChange(listener: (state: SenderState) => unknown): Handle {
    return this.#stateChanges.add(listener);
  }

  close(): Promise<void>;
  close(options?: object): Promise<void> {
    warnOfUnknownOptions("a sender's close", options, {});
    return (this.#closing ??= this.#shutDown());
  }

  /** Closes at the end of an `await using` block. */
  [ASYNC_DISPOSE](): Promise<void> {
    return this.close();
  }

  async #shutDown(): Promise<void> {
    this.#enter('closed');
    this.#running.cancel(({ type }) => closed(type, 'sender'));
    await this.#dispatcher.close?.();
    await this.#receiver?.close({ timeout: 0 });
  }

  #enter(state: SenderState): void {
    if (this.#state === state || this.#state === 'closed') return;
    this.#state = state;
    withoutContext(() => this.#stateChanges.emit(state));
  }

  /** Returns the message's route. Throws `invalid` for a bad message or bad options. */
  #check(message: object, options: CallOptions | undefined): Route {
    try {
      const route = this.#routeOf(message);
      if (options) checkOptions(options);
      return route;
    } catch (cause) {
      if (this.#dispatcher.classes) discardStreamsIn(message);
      throw forCaller(new MessagingError('invalid', textOf(cause), { cause }));
    }
  }

  #start(
    route: Route,
    message: object,
    options: CallOptions | undefined,
    reply: Reply,
    sink?: Sink,
  ) {
    const { type } = route;
    const call = new RunningCall(this.#running, sink ? { type, sink } : route, reply);
    const request = new CallRequest(call, message, options?.headers);
    if (this.#dispatcher.classes) watchStreams(call, message, route.chain !== undefined);
    if (this.#state === 'closed') call.cancel(closed(type, 'sender'));
    if (options?.signal) call.obey(options.signal, type);
    if (options?.timeout !== undefined) request.limit(call, options.timeout);
    if (call.reason) return call;
    if (route.chain) route.chain(request, call);
    else this.#dispatch(request, call);
    return call;
  }

  #routeOf(message: object): Route {
    // Calls tend to come in runs of one class, and `constructor` is quicker to read than a prototype.
    const last = this.#last;
    if (last !== undefined && message?.constructor === last.messageClass) return last;
    assertArgument(
      isRecord(message),
      'A message',
      'an instance of a class, made with new',
      message,
    );
    const messageClass = classOf(message);
    return (this.#last = this.#routes.get(messageClass) ?? this.#route(messageClass));
  }

  #route(messageClass: Class): Route {
    if (messageClass.name === 'Object') {
      throw new TypeError('A message must be an instance of a class, which gives it its name.');
    }
    const { byClass, interceptors } = this.#registry;
    const { name, looksMinified } =
      byClass.get(messageClass)?.find((entry) => entry.renamed) ?? nameOf(messageClass);
    if (looksMinified && this.#dispatcher.classes) this.#warnOfMinifier(name);
    this.#registry.declareErrors(name, messageClass);
    const attachments = this.#registry.attachmentsOf(messageClass);
    const chain =
      attachments.length > 0 ? interceptors.around(attachments, this.#dispatch) : undefined;
    const route = { messageClass, type: name, chain };
    this.#routes.set(messageClass, route);
    return route;
  }

  #warnOfMinifier(name: string): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    console.warn(
      `callpost: the message name ${quote(name)} looks minified, so the far end may not know it. ` +
        "Name it with @Message({ type }), or set your bundler's keepNames.",
    );
  }

  readonly #dispatch: Step = (request, reply) => {
    if (request.scope.reason) return reply.reject(request.scope.reason);
    const { call, sink } = request;
    countRun(call);
    // A call with no interceptors and no items has one attempt, and `conclude` does that attempt's accounting.
    const attempt = reply === call && sink === undefined ? call : new Attempt(request, reply);
    try {
      this.#dispatcher.dispatch(request, attempt);
    } catch (error) {
      attempt.reject(error);
    }
  };
}

/** A stream in a message ends with its call, even if the call never comes as far as being encoded. */
function watchStreams(call: RunningCall, message: object, mayWait: boolean): void {
  if (mayWait) guardStreamsIn(message);
  call.finally(() => {
    const wasEncoded = call.singleUse !== undefined;
    if (!wasEncoded) discardStreamsIn(message);
  });
}

function conclude(error: unknown, call: RunningCall): unknown {
  if (!(error instanceof MessagingError)) return error;
  const isOwnAttempt = !call.sink && !(call.origin as Route).chain;
  if (isOwnAttempt) discountIfRefused(call, error, call.reason);
  return forCaller(withCallState(error, call, call.lastFailure));
}

const CALL_OPTIONS = { signal: 1, timeout: 1, headers: 1 };

function checkOptions(options: CallOptions): void {
  const { signal, timeout, headers } = options;
  warnOfUnknownOptions('a call', options, CALL_OPTIONS);
  checkSignal(signal);
  if (timeout !== undefined) checkDuration('timeout', timeout);
  if (headers) checkHeaders(headers);
}
