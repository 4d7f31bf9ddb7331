import { onAbort } from '../async/abort';
import { CancelScope, type Cancellable } from '../async/cancel-scope';
import type { Sink } from '../async/item-reader';
import { cancelled, type Task } from '../async/task';
import { assertArgument, isRecord } from '../util/assertions';
import { warnOfUnknownOptions } from '../util/options';
import type { RunningCall } from './running-calls';
import type { Headers, Peer, Request } from './types';

const CHANGES = { data: 1, headers: 1, signal: 1 };

/** The one implementation of {@link Request}. Its costly members are made on first use. */
export class CallRequest implements Request<unknown> {
  declare readonly type: string;
  declare data: unknown;
  declare deadline: number | undefined;
  declare readonly call: RunningCall;
  declare scope: CancelScope;
  /** The headers, if anyone has set or read them. */
  declare madeHeaders: Headers | undefined;
  /** Receives the handler's own outcome, which may come long after the call has settled. */
  declare onWork: ((work: Promise<unknown>) => void) | undefined;

  constructor(call: RunningCall, data: unknown, headers?: Headers, deadline?: number) {
    this.type = call.origin.type;
    this.data = data;
    this.deadline = deadline;
    this.scope = this.call = call;
    this.madeHeaders = headers && { ...headers };
    this.onWork = undefined;
  }

  get headers(): Headers {
    const headers = (this.madeHeaders ??= {});
    // Only own members travel. Setting a withheld header makes an own one, even with the same value.
    const withheld = this.call.forwarded?.withheldHeaders;
    if (withheld) Object.setPrototypeOf(headers, withheld);
    return headers;
  }

  get id(): string {
    return this.call.id;
  }

  get signal(): AbortSignal {
    return this.scope.signal;
  }

  get peer(): Peer | undefined {
    return this.call.peer;
  }

  get sink(): Sink | undefined {
    return this.call.sink;
  }

  get via(): readonly string[] | undefined {
    return this.call.origin.via;
  }

  get keepsTags(): boolean | undefined {
    return this.call.origin.keepsTags;
  }

  with(changes: { data?: unknown; headers?: Headers; signal?: AbortSignal }): CallRequest {
    const { headers, signal } = changes;
    warnOfUnknownOptions('request.with', changes, CHANGES);
    const derived = this.within(signal ? scopeWith(this, signal) : this.scope);
    if ('data' in changes) derived.data = changes.data;
    if (headers) derived.madeHeaders = { ...this.madeHeaders, ...checkHeaders(headers) };
    return derived;
  }

  /** The same request under another scope. */
  within(scope: CancelScope): CallRequest {
    const derived = new CallRequest(this.call, this.data, this.madeHeaders, this.deadline);
    derived.scope = scope;
    derived.onWork = this.onWork;
    return derived;
  }

  /** Gives `task`, which is this request's scope, `ms` to finish in. */
  limit(task: Pick<Task, 'limitTo'>, ms: number): this {
    if (ms !== Infinity) this.deadline = Math.min(this.deadline ?? Infinity, Date.now() + ms);
    task.limitTo(ms, this.type);
    return this;
  }
}

function scopeWith(request: CallRequest, signal: AbortSignal): CancelScope {
  const scope = new CancelScope();
  const child: Cancellable = {
    cancel: (reason) => scope.cancel(reason),
    isIdle: () => !scope.hasWork(),
  };
  request.scope.lead(child);
  request.call.finally(() => {
    request.scope.release(child);
    scope.close();
  });
  request.call.finally(onAbort(signal, () => scope.cancel(cancelled(request.type, signal.reason))));
  return scope;
}

/** Returns a request as a `CallRequest`. Throws for a spread copy, which has lost its cancellation. */
export function asCallRequest(request: Request): CallRequest {
  if (typeof (request as Partial<CallRequest> | undefined)?.within === 'function') {
    return request as CallRequest;
  }
  throw new TypeError('Pass next() the request itself, or one made by request.with({ ... }).');
}

/** Checks that headers are all text. */
export function checkHeaders(headers: unknown): Headers {
  assertArgument(isRecord(headers), 'headers', 'an object', headers);
  for (const [name, value] of Object.entries(headers)) {
    assertArgument(
      typeof value === 'string',
      `The header ${JSON.stringify(name)}`,
      'a string',
      value,
    );
  }
  return headers as Headers;
}
