import { outsideTransaction } from '../../async/ambient-transaction';
import { withoutContext } from '../../async/async-context';
import type { Reply } from '../../async/task';
import { MessagingError } from '../../errors/messaging-error';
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

/** One message of a batch. Only a durable delivery has an attempt. */
export interface Member {
  readonly envelope: BusEnvelope;
  readonly attempt: Attempt | undefined;
}

/** Takes a batch to the user's listener. */
export type BatchHandler = (members: Member[]) => Promise<unknown>;

/** Gathers messages into lists. */
export class Batcher {
  readonly #handler: BatchHandler;
  readonly #size: number;
  readonly #age: number;
  #waiting: (Member & { reply: Reply })[] = [];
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
      const members = batch[0]!.attempt ? await stillHeld(batch) : batch;
      if (members.length > 0) await this.#handler(members);
    };
    // A batch runs outside the async context and transaction of any of its publishers.
    const outcome = withoutContext(() => outsideTransaction(handle)).then(
      () => batch.forEach(({ reply }) => reply.resolve(undefined)),
      (error: unknown) => batch.forEach(({ reply }) => reply.reject(error)),
    );
    return (this.#handled = this.#handled.then(() => outcome));
  }
}

/** Leaves out the messages that were removed from the store while they waited. */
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
  return (members) => {
    const data = members.map(({ envelope }) => envelope.data);
    const interception = new Interception(context, used, ({ data: list, madeHeaders }) => {
      // Only a list of the same length can be matched to its envelopes.
      const items = (list as unknown[])?.length === data.length ? (list as unknown[]) : data;
      const changed = members.map(({ envelope, attempt }, index) => {
        const headers = madeHeaders && { ...envelope.madeHeaders, ...madeHeaders };
        return {
          envelope: amended(envelope, items[index], headers ?? envelope.madeHeaders),
          attempt,
        };
      });
      const start = (held: Member[]) => {
        if (held.length === 0) return undefined;
        const isWhole = held.length === changed.length;
        if (!isWhole && items !== list) throw changedMeanwhile();
        for (const { attempt } of held) if (attempt) attempt.hasStarted = true;
        const envelopes = held.map(({ envelope }) => envelope);
        return listener(
          isWhole ? (list as unknown[]) : envelopes.map((one) => one.data),
          envelopes,
        );
      };
      // A message may have been dropped while an interceptor held the batch back.
      const mayHaveWaited = members[0]!.attempt && context.interceptors.used.size > 0;
      return mayHaveWaited ? stillHeld(changed).then(start) : start(changed);
    });
    return interception.run(new BusEnvelope(members[0]!.envelope.topic, data, undefined));
  };
}

/** A temporary refusal, so that the batch's other messages come again and use no attempt. */
function changedMeanwhile(): MessagingError {
  const text = 'A message left the store after an interceptor had reshaped its batch.';
  return new MessagingError('unavailable', text);
}
