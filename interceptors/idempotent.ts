import type { Cancellable } from '../core/async/cancel-scope';
import { forward } from '../core/async/task';
import { MessagingError } from '../core/errors/messaging-error';
import { Decorator } from '../core/pipeline/interceptor';
import { CallRequest, asCallRequest } from '../core/pipeline/request';
import { RunningCall } from '../core/pipeline/running-calls';
import { countRun, didNotRun, discountIfRefused } from '../core/pipeline/runs';
import type {
  InterceptorDecorator,
  ReceiverInterceptor,
  Request,
  RequestResolver,
  Response,
} from '../core/pipeline/types';
import { checkCount, checkDuration } from '../core/util/assertions';
import { List } from '../core/util/collections';
import { warnOfUnknownOptions } from '../core/util/options';
import { quote } from '../core/util/text';
import { limitOfHeap } from '../core/wire/flow/memory';
import { bytesOfValue } from './value-size';

/** The bounds of what {@link Idempotent} remembers. */
export interface IdempotentOptions {
  /** For how many milliseconds an outcome is kept. Default: 300,000. */
  retention?: number;
  /** How many calls are remembered. The oldest finished call is evicted first. Default: 100,000. */
  maxEntries?: number;
  /**
   * How much memory the kept outcomes may take. The oldest outcome is evicted first. Default: an
   * eighth of the heap's limit.
   */
  maxBytes?: number;
}

interface Run {
  readonly outcome: Promise<Response<unknown>>;
  /** The running call, or undefined once its outcome is kept. */
  call: RunningCall | undefined;
}

/**
 * Runs a handler once for all the attempts of a call, which share its result or error. A lost link
 * or a timeout does not abort the handler, but a cancel does. Outcomes are kept in this process
 * only. Streams pass through unchanged.
 *
 * @example
 * ```ts
 * receiver.use(Idempotent({ retention: 60_000 }));
 * sender.use(Retry(3));
 * ```
 */
export function Idempotent(options: IdempotentOptions = {}): InterceptorDecorator {
  warnOfUnknownOptions('Idempotent', options, { retention: 1, maxEntries: 1, maxBytes: 1 });
  const retention = checkDuration('retention', options.retention ?? 300_000);
  const maxEntries = checkCount('maxEntries', options.maxEntries ?? 100_000);
  const maxBytes = checkCount('maxBytes', options.maxBytes ?? Math.floor(limitOfHeap() / 8));
  return Decorator(() => new RunOnce(retention, maxEntries, maxBytes));
}

class RunOnce implements ReceiverInterceptor {
  readonly #retention: number;
  readonly #maxEntries: number;
  readonly #maxBytes: number;
  readonly #runs = new Map<string, Run>();
  readonly #finished = new List<{ key: string; expiry: number; bytes: number }>();
  #bytes = 0;

  constructor(retention: number, maxEntries: number, maxBytes: number) {
    this.#maxBytes = maxBytes;
    this.#retention = retention;
    this.#maxEntries = maxEntries;
  }

  async handle(outer: Request, next: RequestResolver): Promise<Response> {
    const request = asCallRequest(outer);
    if (request.sink) return next(request);
    while (this.#finished.first && this.#finished.first.value.expiry <= Date.now())
      this.#forgetOldest();
    const key = JSON.stringify([
      request.call.origin.context?.owner ?? request.peer?.key,
      request.via,
      request.type,
      request.id,
    ]);
    const run = this.#runs.get(key) ?? this.#start(key, request, next);
    const child: Cancellable = {
      cancel(reason) {
        if (reason.code !== 'timeout' && reason.code !== 'disconnected') run.call?.cancel(reason);
      },
    };
    request.scope.lead(child);
    countRun(request.call);
    try {
      const { data } = await run.outcome;
      // A result for an attempt that is over would be discarded, and its streams closed.
      if (request.scope.reason) throw request.scope.reason;
      return { data };
    } catch (error) {
      discountIfRefused(request.call, error, request.scope.reason);
      throw error;
    } finally {
      request.scope.release(child);
    }
  }

  /** Runs the rest of the chain as a call of its own, which only `close()` and a cancel can stop. */
  #start(key: string, request: CallRequest, next: RequestResolver): Run {
    const { type, id, data, madeHeaders, peer, onWork, via, keepsTags } = request;
    if (this.#runs.size >= this.#maxEntries && !this.#forgetOldest()) {
      const text = `${quote(type)} goes past the maxEntries of Idempotent (${this.#maxEntries}).`;
      throw new MessagingError('overloaded', text);
    }
    const { context, lease, singleUse } = request.call.origin;
    let call!: RunningCall;
    const outcome = new Promise<unknown>((resolve, reject) => {
      call = new RunningCall(
        request.call.group,
        { type, id, context, lease, singleUse, via, keepsTags, detached: true },
        { resolve, reject },
        peer,
      );
    }) as Run['outcome'];
    call.forwarded = request.call.forwarded;
    const run: Run = { outcome, call };
    const keep = (kept: unknown) => {
      // An in-process result may refer to much of the application's own memory, so it is not
      // counted.
      const bytes = peer?.inProcess === false ? bytesOfValue(kept, this.#maxBytes) : 0;
      run.call = undefined;
      this.#finished.add({ key, expiry: Date.now() + this.#retention, bytes });
      for (this.#bytes += bytes; this.#bytes > this.#maxBytes;) this.#forgetOldest();
    };
    this.#runs.set(key, run);
    outcome.then(keep, (error: unknown) => {
      // Until `stack` is read, an error retains the objects of its frames, and so the whole call.
      if (error instanceof Error) void error.stack;
      if (didNotRun(error)) this.#runs.delete(key);
      else keep(error);
    });
    forward(next(Object.assign(new CallRequest(call, data, madeHeaders), { onWork })), call);
    return run;
  }

  #forgetOldest(): boolean {
    const oldest = this.#finished.shift();
    this.#bytes -= oldest?.bytes ?? 0;
    return !!oldest && this.#runs.delete(oldest.key);
  }
}
