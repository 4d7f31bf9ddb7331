import { forward } from '../../async/task';
import type { Step } from '../../pipeline/chain';
import type { Attachment } from '../../pipeline/interceptor';
import { CallRequest } from '../../pipeline/request';
import { RunningCall } from '../../pipeline/running-calls';
import { countRun } from '../../pipeline/runs';
import { isThenable } from '../../util/assertions';
import { getOrCreate } from '../../util/collections';
import { uniqueId } from '../../util/ids';
import type { BusEnvelope, Kind } from '../envelope';
import type { Attempt } from './attempt';
import type { DeliveryContext } from './context';

/** The innermost step of an intercepted delivery. `request` is as the interceptors left it, `envelope` as it came. */
export type Recipient = (
  request: CallRequest,
  envelope: BusEnvelope,
  attempt: Attempt | undefined,
) => unknown;

type Carried = { owner: string; envelope: BusEnvelope; attempt: Attempt | undefined };

/** Runs one subscription's deliveries through interceptors, as if each were a call. */
export class Interception {
  readonly #context: DeliveryContext;
  readonly #attachmentsOf: (kind: Kind | undefined) => readonly Attachment[];
  readonly #recipient: Recipient;
  readonly #owner = uniqueId();
  readonly #steps = new Map<Kind | undefined, Step>();
  #version = -1;

  constructor(
    context: DeliveryContext,
    attachmentsOf: (kind: Kind | undefined) => readonly Attachment[],
    recipient: Recipient,
  ) {
    this.#context = context;
    this.#attachmentsOf = attachmentsOf;
    this.#recipient = recipient;
  }

  run(envelope: BusEnvelope, attempt?: Attempt): Promise<unknown> {
    const { catalog, interceptors, running } = this.#context;
    if (this.#version !== catalog.version) this.#steps.clear();
    this.#version = catalog.version;
    const kind = envelope.kind?.messageClass && envelope.kind;
    return new Promise((resolve, reject) => {
      const step = getOrCreate(this.#steps, kind, () =>
        interceptors.around(this.#attachmentsOf(kind), this.#last),
      );
      const origin = {
        type: envelope.topic.toString(),
        id: envelope.id,
        context: { owner: this.#owner, envelope, attempt },
      };
      const call = new RunningCall(running, origin, { resolve, reject });
      if (attempt) call.follow(attempt.scope);
      step(new CallRequest(call, envelope.data, envelope.madeHeaders), call);
    });
  }

  readonly #last: Step = (request, reply) => {
    const { envelope, attempt } = request.call.origin.context as Carried;
    try {
      countRun(request.call);
      const result = this.#recipient(request, envelope, attempt);
      if (isThenable(result)) forward(result, reply);
      else reply.resolve(result);
    } catch (error) {
      reply.reject(error);
    }
  };
}
