import { AckPolicy, type Consumer, type JsMsg } from '@nats-io/jetstream';
import type { Claim, DeliveryState, StoredMessage } from '../../core/store/store';
import { brokerName, nanos, orMissing, type Streams } from './streams';

// The shortest wait that the client allows. A closing bus waits for a pull to end.
const PULL_MS = 1000;

/** What is noted of a delivery after its first attempt. The broker counts claims, which is not the same. */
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

/** Reads a stored message. What is not one gets a body that cannot be decoded, and so becomes a dead letter. */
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

/** Pulls deliveries from the broker's consumers, one for each durable name. */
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

  /** How far the broker has handed out a name's messages. */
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
   * A killed broker can wind a work queue's sequence back and leave its consumer ahead, which then
   * passes new messages over (nats-server issue 6881). A new consumer starts at the oldest again.
   */
  async #hasSkipped(name: string): Promise<boolean> {
    const streams = this.#streams;
    const oldest = async () => (await streams.first('queue', name))?.seq;
    const seq = await oldest();
    if (seq === undefined) return false;
    const { consumers } = await streams.manager();
    const info = await consumers.info(streams.name('queue'), brokerName(name));
    const doneUpTo = (info.num_ack_pending > 0 ? info.ack_floor : info.delivered).stream_seq;
    // Asked again, since it may have been acknowledged in the meantime.
    return seq <= doneUpTo && seq === (await oldest());
  }

  async #consumerOf(name: string, lease: number): Promise<Consumer> {
    const streams = this.#streams;
    const { consumers } = await streams.manager();
    const [stream, durable_name] = [streams.name('queue'), brokerName(name)];
    // A message that waits for a retry counts as pending, so a bound on those would stall the rest.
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
    // A first attempt writes no note. So a redelivery without one means that its holder has died.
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
