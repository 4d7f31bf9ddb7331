// A delivery is a message in the `queue` stream. It waits until a consumer pulls it, and is then
// claimed for one lease, which is the broker's `ack_wait`. `finish` and `bury` acknowledge the
// message, after copying it to the `dead` stream or, with `keepFinished`, the `done` stream.
// `postpone` sends a delayed negative acknowledgement, so the delivery waits again. If the lease
// runs out, the broker redelivers the message and the new claim is marked as abandoned. A `Tries`
// record tells a postponed delivery from an abandoned one.

import { AckPolicy, type Consumer, type JsMsg } from '@nats-io/jetstream';
import type { Claim, DeliveryState, StoredMessage } from '../../core/store/store';
import { brokerName, nanos, orMissing, type Streams } from './streams';

// The shortest wait that the client allows. A closing bus waits for a pull to end.
const PULL_MS = 1000;

/**
 * The record of a delivery after its first attempt. The broker's own count is of claims, which is
 * not the same as attempts.
 */
export interface Tries {
  readonly attempts: number;
  readonly isRunning: boolean;
  readonly error?: string;
}

/** A delivery that has ended, in the `done` or `dead` stream. */
export interface Ended {
  readonly message: StoredMessage;
  readonly state: DeliveryState;
  readonly attempts: number;
  readonly error?: string;
}

/**
 * Parses a stored message. A malformed message gets a body that cannot be decoded, and so becomes a
 * dead letter.
 */
export function messageIn(stored: Pick<JsMsg, 'subject' | 'string'>): StoredMessage {
  const text = stored.string();
  try {
    const message = JSON.parse(text) as StoredMessage;
    if ([message.id, message.topic, message.body].every((one) => typeof one === 'string'))
      return message;
  } catch {
    // Handled below.
  }
  const id = stored.subject.slice(stored.subject.lastIndexOf('.') + 1);
  return {
    id,
    topic: '',
    body: `!${text}`,
    time: 0,
    priority: 0,
    dueAt: 0,
    expiresAt: undefined,
    isKeyed: false,
  };
}

/** Pulls deliveries from the broker, through one consumer for each durable name. */
export class Claims {
  readonly #streams: Streams;
  readonly #keepsFinished: boolean;
  readonly #consumers = new Map<string, Consumer>();

  constructor(streams: Streams, keepsFinished: boolean) {
    this.#streams = streams;
    this.#keepsFinished = keepsFinished;
  }

  async pull(
    name: string,
    limit: number,
    lease: number,
    take: (claim: Claim) => void,
  ): Promise<void> {
    const key = `${name} ${lease}`;
    try {
      const consumer = this.#consumers.get(key) ?? (await this.#consumerOf(name, lease));
      this.#consumers.set(key, consumer);
      const batch = await consumer.fetch({ max_messages: limit, expires: PULL_MS });
      for await (const pulled of batch) take(await this.#claimOf(pulled, name));
      if (batch.getReceived() === 0 && (await this.#hasSkipped(name)))
        await this.removeConsumer(name);
    } catch (error) {
      this.#consumers.delete(key);
      throw error;
    }
  }

  /** Returns the stream sequence up to which the broker has delivered a durable name's messages. */
  async handedOutUpTo(name: string): Promise<number> {
    const { consumers } = await this.#streams.manager();
    return (
      (await orMissing(consumers.info(this.#streams.name('queue'), brokerName(name))))?.delivered
        .stream_seq ?? 0
    );
  }

  async removeConsumer(name: string): Promise<void> {
    const { consumers } = await this.#streams.manager();
    await orMissing(consumers.delete(this.#streams.name('queue'), brokerName(name)));
    this.#consumers.clear();
  }

  /**
   * Whether the consumer has skipped a message. A killed broker can wind a work queue's sequence
   * back and leave the consumer ahead, so that it skips new messages (nats-server issue 6881). A
   * new consumer starts at the oldest message again.
   */
  async #hasSkipped(name: string): Promise<boolean> {
    const streams = this.#streams;
    const oldest = async () => (await streams.first('queue', name))?.seq;
    const seq = await oldest();
    if (seq === undefined) return false;
    const { consumers } = await streams.manager();
    const info = await consumers.info(streams.name('queue'), brokerName(name));
    const doneUpTo = (info.num_ack_pending > 0 ? info.ack_floor : info.delivered).stream_seq;
    // Reads the oldest message again, since it may have been acknowledged in the meantime.
    return seq <= doneUpTo && seq === (await oldest());
  }

  async #consumerOf(name: string, lease: number): Promise<Consumer> {
    const streams = this.#streams;
    const { consumers } = await streams.manager();
    const [stream, durable_name] = [streams.name('queue'), brokerName(name)];
    // A message that waits for a retry counts as pending, so a limit on pending messages would
    // stall the queue.
    const config = { ack_wait: nanos(lease), max_ack_pending: -1 };
    if (await orMissing(consumers.info(stream, durable_name)))
      await consumers.update(stream, durable_name, config);
    else
      await consumers.add(stream, {
        ...config,
        durable_name,
        ack_policy: AckPolicy.Explicit,
        filter_subject: `${streams.subject('queue', name)}.*`,
      });
    return streams.client.consumers.get(stream, durable_name);
  }

  async #claimOf(pulled: JsMsg, name: string): Promise<Claim> {
    const streams = this.#streams;
    const message = messageIn(pulled);
    const where = [name, message.id];
    // A first attempt writes no `Tries` record, so a redelivery without a record means that the
    // claim's holder has died.
    const noted = pulled.redelivered
      ? (await streams.last('state', 'tries', ...where))?.json<Tries>()
      : undefined;
    const wasAbandoned = pulled.redelivered && (noted?.isRunning ?? true);
    let attempts = (noted?.attempts ?? 1) + (noted && !wasAbandoned ? 1 : 0);
    const put = async <T extends { error?: string }>(subject: string, value: T) => {
      const cut = () => JSON.stringify(`Cut short: ${value.error?.slice(0, 200)}`);
      await streams.put(subject, streams.fits(value) ? value : { ...value, error: cut() });
    };
    const note = (tries: Tries) =>
      put(streams.subject('state', 'tries', ...where), { error: noted?.error, ...tries });
    const end = async (area: 'done' | 'dead', state: DeliveryState, error?: string) => {
      const ended: Ended = { message, state, attempts, error };
      if (area === 'dead' || this.#keepsFinished) await put(streams.subject(area, ...where), ended);
      await pulled.ackAck();
      if (pulled.redelivered)
        await streams.remove('state', await streams.last('state', 'tries', ...where));
    };
    if (noted && !wasAbandoned) await note({ attempts, isRunning: true });
    return {
      message,
      attempts,
      wasAbandoned,
      begin: () => note({ attempts: ++attempts, isRunning: true }),
      extend: () => Promise.resolve().then(() => pulled.working()),
      finish: (state) => end('done', state),
      bury: (error) => end('dead', 'dead', error),
      async postpone(at, attempts, error = noted?.error) {
        await note({ attempts, isRunning: false, error });
        pulled.nak(Math.max(1, at - Date.now()));
      },
    };
  }
}
