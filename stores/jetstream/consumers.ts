import { AckPolicy, type Consumer, type ConsumerInfo } from '@nats-io/jetstream';
import { Semaphore } from '../../core/async/semaphore';
import type { Claim, ClaimOptions } from '../../core/store/store';
import { Arrivals } from './arrivals';
import { claimOf } from './claim';
import { translated } from './errors';
import { brokerName, nanos } from './layout';
import type { Streams } from './streams';

// The shortest wait that the client allows. A closing bus waits for a pull to end, since the broker
// may have a message on its way.
const PULL_MS = 1000;
// With more names than this, a name that has no message listens for one, and does not pull.
const MOST_IDLE_PULLS = 10;
const CHECK_LEASE_MS = 2000;

/** The broker's consumer of one durable name, with the broker's limit on a pull. */
interface Opened {
  readonly consumer: Consumer;
  readonly lease: number;
  readonly checkedAt: number;
  readonly maxBatch: number;
}

/** Pulls deliveries from the broker, through one consumer for each durable name. */
export class Consumers {
  readonly #streams: Streams;
  readonly #keepsFinished: boolean;
  readonly #opened = new Map<string, Opened>();
  /** Thousands of requests at once would time out in the broker's queue. */
  readonly #opening = new Semaphore(8);
  /** The lease with which each name was last opened. */
  readonly #leases = new Map<string, number>();
  readonly #arrivals: Arrivals;
  /** The names whose last pull got a message. */
  readonly #busy = new Set<string>();
  #pulling = 0;

  constructor(streams: Streams, keepsFinished: boolean) {
    this.#streams = streams;
    this.#keepsFinished = keepsFinished;
    this.#arrivals = new Arrivals(streams);
  }

  async pull(
    name: string,
    limit: number,
    lease: number,
    take: (claim: Claim) => void,
    { signal, isTentative = false }: ClaimOptions,
  ): Promise<void> {
    this.#pulling++;
    try {
      if (!this.#busy.delete(name) && signal && this.#pulling > MOST_IDLE_PULLS)
        await this.#arrivals.next(this.#subjectsOf(name), signal);
      const known = this.#opened.get(name);
      const isCurrent =
        known?.lease === lease && performance.now() - known.checkedAt < CHECK_LEASE_MS;
      const opened = isCurrent ? known : await this.#open(name, lease, signal);
      if (!opened || signal?.aborted) return;
      const max_messages = Math.min(limit, opened.maxBatch);
      const batch = await opened.consumer.fetch({ max_messages, expires: PULL_MS });
      const terms = { name, isTentative, keepsFinished: this.#keepsFinished };
      for await (const pulled of batch) take(await claimOf(this.#streams, pulled, terms));
      if (batch.getReceived() > 0) this.#busy.add(name);
      else if (!signal?.aborted && (await this.#hasSkipped(name))) await this.remove(name);
    } catch (error) {
      this.#opened.delete(name);
      throw translated(error);
    } finally {
      this.#pulling--;
    }
  }

  /** Returns the stream sequence up to which the broker has delivered a durable name's messages. */
  async handedOutUpTo(name: string): Promise<number> {
    return (await this.#infoOf(name))?.delivered.stream_seq ?? 0;
  }

  async remove(name: string): Promise<void> {
    await this.#streams.ask(({ consumers }) => consumers.delete(this.#stream, brokerName(name)));
    this.#opened.delete(name);
  }

  get #stream(): string {
    return this.#streams.layout.name('queue');
  }

  #subjectsOf(name: string): string {
    return `${this.#streams.subject('queue', name)}.*`;
  }

  #infoOf(name: string): Promise<ConsumerInfo | undefined> {
    return this.#streams.ask(({ consumers }) => consumers.info(this.#stream, brokerName(name)));
  }

  /**
   * Whether the consumer has skipped a message. A killed broker can wind a work queue's sequence
   * back and leave the consumer ahead, so that it skips new messages (nats-server issue 6881). A
   * new consumer starts at the oldest message again.
   */
  async #hasSkipped(name: string): Promise<boolean> {
    const oldest = async () => (await this.#streams.next('queue', this.#subjectsOf(name)))?.seq;
    const seq = await oldest();
    const info = seq === undefined ? undefined : await this.#infoOf(name);
    if (!info) return false;
    const doneUpTo = (info.num_ack_pending > 0 ? info.ack_floor : info.delivered).stream_seq;
    // Reads the oldest message again, since it may have been acknowledged in the meantime.
    return seq! <= doneUpTo && seq === (await oldest());
  }

  async #open(name: string, lease: number, signal?: AbortSignal): Promise<Opened | undefined> {
    await this.#opening.acquire(undefined);
    try {
      if (signal?.aborted) return undefined;
      const info = await this.#ensure(name, nanos(lease), this.#leases.get(name) !== lease);
      this.#leases.set(name, lease);
      const opened = {
        consumer: this.#streams.client.consumers.getConsumerFromInfo(info),
        lease,
        checkedAt: performance.now(),
        maxBatch: info.config.max_batch || Infinity,
      };
      this.#opened.set(name, opened);
      return opened;
    } finally {
      this.#opening.release();
    }
  }

  /**
   * A name has one lease for all processes, and one that renews less often than that would lose its
   * messages. So a process may shorten the lease only at its start, while no message is out, and
   * those that need it longer put it back.
   */
  async #ensure(name: string, ack_wait: number, isStarting: boolean): Promise<ConsumerInfo> {
    const existing = await this.#infoOf(name);
    const { consumers } = await this.#streams.layout.forWriting();
    const durable_name = brokerName(name);
    const present = existing?.config.ack_wait ?? 0;
    const mayShorten = isStarting && existing?.num_ack_pending === 0;
    if (existing && (present === ack_wait || (present > ack_wait && !mayShorten))) return existing;
    if (existing) return consumers.update(this.#stream, durable_name, { ack_wait });
    return consumers.add(this.#stream, {
      durable_name,
      ack_wait,
      ack_policy: AckPolicy.Explicit,
      filter_subject: this.#subjectsOf(name),
      // A message that waits for a retry counts as pending, so a limit on pending messages would
      // stall the queue.
      max_ack_pending: -1,
    });
  }
}
