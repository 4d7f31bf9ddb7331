import { ambient } from '../async/ambient-transaction';
import type { CancelScope, Cancellable } from '../async/cancel-scope';
import type { Reply } from '../async/task';
import { List, getOrCreate, unlink } from '../util/collections';
import { handle, type Handle } from '../util/handle';
import { METHOD, attach, checkSide, type Attachment } from './interceptor';
import { asCallRequest, type CallRequest } from './request';
import type { InterceptorFor, Request, RequestResolver, Response, Side } from './types';

/** A stage of a call. It never throws. Without interceptors, a call makes no promise between stages. */
export type Step = (request: CallRequest, reply: Reply) => void;

type Around = (request: Request, next: RequestResolver) => Promise<Response>;

/** The interceptors of one sender, receiver or bus. It owns their state, and builds their chains. */
export class Interceptors {
  /** The interceptors that `use` added, which cover every message. */
  readonly used = new List<Attachment>();
  readonly #side: Side;
  readonly #onChange: () => void;
  readonly #made = new WeakMap<Attachment, Around>();

  constructor(side: Side, onChange: () => void) {
    this.#side = side;
    this.#onChange = onChange;
  }

  use(interceptor: InterceptorFor<Side>): Handle {
    const attachment = attach(interceptor, this.#side);
    this.make(attachment);
    const place = this.used.add(attachment);
    this.#onChange();
    return handle(() => {
      unlink(place);
      this.#onChange();
    });
  }

  /** Creates an attachment's interceptor, once. Throws if the interceptor does not suit this side. */
  make(attachment: Attachment): Around {
    return getOrCreate(this.#made, attachment, () => {
      const interceptor = attachment.create();
      checkSide(interceptor, this.#side);
      return (interceptor as unknown as Record<string, Around>)[METHOD[this.#side]]!.bind(
        interceptor,
      );
    });
  }

  /** Wraps `last` in the attachments, the first outermost. */
  around(attachments: readonly Attachment[], last: Step): Step {
    if (attachments.length === 0) return last;
    const first = attachments.reduceRight<RequestResolver>(
      (next, attachment) => link(this.make(attachment), next),
      (request) => reach(last, request),
    );
    return (request, reply) => {
      first(request).then(
        (response) => respond(response, reply),
        (error: unknown) => reply.reject(error),
      );
    };
  }
}

function reach(last: Step, outer: Request): Promise<Response> {
  let request: CallRequest | undefined;
  const work = new Promise<Response>((resolve, reject) => {
    request = asCallRequest(outer);
    const underWay = new LastStep(request.scope, resolve, reject);
    if (request.scope.lead(underWay)) last(request, underWay);
    else request.scope.lead({ cancel: reject });
  });
  request?.onWork?.(work);
  request?.call.origin.lease?.retainDuring(work);
  return work;
}

/** Counts as work in its scope while the last step runs. That step handles a cancel itself. */
class LastStep implements Reply, Cancellable {
  readonly #scope: CancelScope;
  readonly #resolve: (response: Response) => void;
  readonly #reject: (error: unknown) => void;

  constructor(
    scope: CancelScope,
    resolve: (response: Response) => void,
    reject: (error: unknown) => void,
  ) {
    this.#scope = scope;
    this.#resolve = resolve;
    this.#reject = reject;
  }

  resolve(data: unknown): void {
    this.#scope.release(this);
    this.#resolve({ data });
  }

  reject(error: unknown): void {
    this.#scope.release(this);
    this.#reject(error);
  }

  cancel(): void {}
}

function link(around: Around, inner: RequestResolver): RequestResolver {
  const next: RequestResolver = (request) =>
    ambient.aroundNext ? ambient.aroundNext(inner.bind(undefined, request)) : inner(request);
  return (request) => {
    try {
      return Promise.resolve(around(asCallRequest(request), next));
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

function respond(response: unknown, reply: Reply): void {
  if (typeof response === 'object' && response !== null && 'data' in response) {
    reply.resolve(response.data);
  } else {
    reply.reject(new TypeError('An interceptor must return next(request), or { data }.'));
  }
}
