import { outsideTransaction } from '../../async/ambient-transaction';
import { withoutContext } from '../../async/async-context';
import type { Reply } from '../../async/task';
import { checkCount, checkDuration } from '../../util/assertions';
import { Timer, nextTurn } from '../../util/timer';
import { BusEnvelope, amended, type Envelope } from '../envelope';
import type { Attempt } from './attempt';
import type { DeliveryContext } from './context';
import { Interception } from './interception';

/** A function that takes a list of messages. */
export type BatchListener<Data = unknown> = (data: Data[], envelopes: Envelope<Data>[]) => unknown;

/** When a batch is handed over. */
export interface BatchLimits {
  /** When the batch has this many messages. */
  size: number;
  /** When the batch's oldest message has waited this many milliseconds. */
  age: number;
}

/** Takes a batch to the user's listener, and calls `onStart` just before that runs. */
export type BatchHandler = (envelopes: BusEnvelope[], onStart: () => void) => Promise<unknown>;

interface Member {
  readonly envelope: BusEnvelope;
  readonly attempt: Attempt | undefined;
  readonly reply: Reply;
}

/** Gathers messages into lists. */
export class Batcher {
  readonly #handler: BatchHandler;
  readonly #size: number;
  readonly #age: number;
  #waiting: Member[] = [];
  #isHurried = false;
  #timer: Timer | undefined;
  #handled: Promise<unknown> = Promise.resolve();

  constructor(handler: BatchHandler, { size, age }: BatchLimits) {
    this.#handler = handler;
    this.#size = checkCount('size', size);
    this.#age = checkDuration('age', age);
  }

  /** Settles when the batch that holds this message has been handled. */
  add(envelope: BusEnvelope, attempt: Attempt | undefined): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#waiting.push({ envelope, attempt, reply: { resolve, reject } }) >= this.#size)
        void this.flush();
      else if (this.#isHurried) void nextTurn().then(() => this.flush());
      else this.#timer ??= new Timer(this.#age, () => void this.flush());
    });
  }

  /** Hands over each batch from now on without waiting for its age. */
  hurry(): Promise<unknown> {
    this.#isHurried = true;
    return this.flush();
  }

  /** Hands over what is waiting. Resolves when every batch so far has been handled. */
  flush(): Promise<unknown> {
    const batch = this.#waiting;
    this.#waiting = [];
    this.#timer?.stop();
    this.#timer = undefined;
    if (batch.length === 0) return this.#handled;
    const handle = async () => {
      const members = batch.some(({ attempt }) => attempt) ? await stillHeld(batch) : batch;
      if (members.length === 0) return;
      await this.#handler(
        members.map(({ envelope }) => envelope),
        () => members.forEach(({ attempt }) => attempt && (attempt.hasStarted = true)),
      );
    };
    // A batch runs outside the async context and transaction of any of its publishers.
    const outcome = withoutContext(() => outsideTransaction(handle)).then(
      () => batch.forEach(({ reply }) => reply.resolve(undefined)),
      (error: unknown) => batch.forEach(({ reply }) => reply.reject(error)),
    );
    return (this.#handled = this.#handled.then(() => outcome));
  }
}

/** Leaves out the messages that were removed from the store while they waited for the batch. */
async function stillHeld(batch: Member[]): Promise<Member[]> {
  const held = await Promise.all(batch.map(async ({ attempt }) => attempt?.isHeld() ?? true));
  return batch.filter((_, index) => held[index]);
}

/**
 * Puts a bus's interceptors around a listener. The interceptors see a batch as one message, whose
 * data is the list.
 */
export function throughInterceptors(
  context: DeliveryContext,
  listener: BatchListener,
): BatchHandler {
  const used = () => context.interceptors.used.values();
  return (envelopes, onStart) => {
    const data = envelopes.map((envelope) => envelope.data);
    const interception = new Interception(context, used, (request) => {
      const list = request.data as unknown[];
      // Only a list of the same length can be matched to its envelopes.
      const dataAt = (index: number) => (list?.length === data.length ? list : data)[index];
      const added = request.madeHeaders;
      const amend = (one: BusEnvelope, index: number) =>
        amended(one, dataAt(index), added ? { ...one.madeHeaders, ...added } : one.madeHeaders);
      onStart();
      return listener(list, envelopes.map(amend));
    });
    return interception.run(new BusEnvelope(envelopes[0]!.topic, data, undefined));
  };
}
