import { DiscardPolicy, RetentionPolicy, jetstream, jetstreamManager } from '@nats-io/jetstream';
import type {
  JetStreamClient,
  JetStreamManager,
  JetStreamPublishOptions,
  StoredMsg,
  StreamConfig,
} from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import { exceeds } from '../../core/codec/format';
import { MessagingError } from '../../core/errors/messaging-error';
import { newerFormat, storeFull } from '../../core/store/errors';
import type { StoreOptions } from '../../core/store/store';
import { textOf } from '../../core/util/text';
import { tokenOf } from '../../transports/nats/subjects';

const FORMAT = 1;
const NOT_FOUND = /not found|no message found/;
// The shortest duration that the broker accepts.
const SHORTEST_MS = 100;
// The broker's deduplication covers writes that race or are repeated. The `keys` stream covers the rest of keepKeys.
const DUPLICATE_WINDOW = 120_000;
// The bytes of max_payload that a new message must leave free, so that it still fits as a dead
// letter.
const HEADROOM = 2048;

/** The streams of a store. docs/stores.md describes them. */
export type Area = 'state' | 'queue' | 'unclaimed' | 'dead' | 'done' | 'keys';

/** Converts milliseconds to nanoseconds, the broker's unit. */
export const nanos = (ms: number): number => Math.ceil(ms) * 1e6;

/**
 * Returns a valid name for a stream or consumer. Such a name may hold no dot, and a `%` in it
 * corrupts the frames of nats-server 2.9.
 */
export const brokerName = (name: string): string => name.replaceAll('.', '~');

/** Reads and writes JSON under the subjects of one store. */
export class Streams {
  readonly client: JetStreamClient;
  /** The work queue's name and time of creation, once the streams are open. */
  id: string | undefined;
  readonly #connection: NatsConnection;
  readonly #prefix: string;
  readonly #settings: Required<StoreOptions> & { replicas: number };
  #opening: Promise<JetStreamManager> | undefined;

  constructor(
    connection: NatsConnection,
    prefix: string,
    settings: Required<StoreOptions> & { replicas: number },
  ) {
    this.client = jetstream(connection);
    this.#connection = connection;
    this.#prefix = prefix;
    this.#settings = settings;
  }

  /** Returns the JetStream manager. The first use creates or updates the streams. */
  manager(): Promise<JetStreamManager> {
    return (this.#opening ??= this.#open().catch((error: unknown) => {
      this.#opening = undefined;
      throw translated(error, false);
    }));
  }

  name(area: Area): string {
    return brokerName(`${this.#prefix}_${area}`);
  }

  subject(area: Area, ...parts: string[]): string {
    return [this.#prefix, area, ...parts.map(tokenOf)].join('.');
  }

  /** Publishes a value as JSON. Returns false if the broker has seen the `msgID` before. */
  async put(
    subject: string,
    value: unknown,
    options?: Partial<JetStreamPublishOptions>,
  ): Promise<boolean> {
    await this.manager();
    try {
      return !(await this.client.publish(subject, JSON.stringify(value), options)).duplicate;
    } catch (error) {
      throw translated(error, true);
    }
  }

  /**
   * Whether a value fits the broker's max_payload. A new message must also leave `HEADROOM` free.
   */
  fits(value: object, isNew = false): boolean {
    const limit = (this.#connection.info?.max_payload ?? Infinity) - (isNew ? HEADROOM : 0);
    return !exceeds({ text: JSON.stringify(value) }, limit);
  }

  async last(area: Area, ...parts: string[]): Promise<StoredMsg | undefined> {
    return this.#get(area, { last_by_subj: this.subject(area, ...parts) });
  }

  /** The oldest message one level below a subject. */
  async first(area: Area, ...parts: string[]): Promise<StoredMsg | undefined> {
    return this.#get(area, { seq: 1, next_by_subj: `${this.subject(area, ...parts)}.*` });
  }

  /** Yields every message of an area, oldest first. */
  async *scan(area: Area): AsyncIterable<StoredMsg> {
    const next_by_subj = `${this.subject(area)}.>`;
    for (
      let found, seq = 1;
      (found = await this.#get(area, { seq, next_by_subj }));
      seq = found.seq + 1
    )
      yield found;
  }

  /** Removes the messages under a subject, and returns whether there were any. */
  async purge(area: Area, subject: string): Promise<boolean> {
    return (
      (await (await this.manager()).streams.purge(this.name(area), { filter: subject })).purged > 0
    );
  }

  /**
   * Removes one message. Returns false if there is none, as when another process has just removed
   * it.
   */
  async remove(area: Area, found: StoredMsg | undefined): Promise<boolean> {
    if (!found) return false;
    return (
      (await orMissing(
        (await this.manager()).streams.deleteMessage(this.name(area), found.seq, false),
      )) ?? false
    );
  }

  async #get(area: Area, query: object): Promise<StoredMsg | undefined> {
    const { streams } = await this.manager();
    const found = streams.getMessage(this.name(area), query as { seq: number });
    return (
      (await orMissing(found).catch((error: unknown) =>
        Promise.reject(translated(error, false)),
      )) ?? undefined
    );
  }

  async #open(): Promise<JetStreamManager> {
    const manager = await jetstreamManager(this.#connection);
    const { maxMessages, retention, keepKeys, keepFinished, replicas } = this.#settings;
    const bounded = { max_msgs: maxMessages, discard: DiscardPolicy.New };
    const time = (ms: number) => nanos(Math.max(ms, SHORTEST_MS));
    const configs: Record<Area, Partial<StreamConfig>> = {
      state: { max_msgs_per_subject: 1 },
      queue: {
        ...bounded,
        retention: RetentionPolicy.Workqueue,
        duplicate_window: time(Math.min(keepKeys, DUPLICATE_WINDOW)),
      },
      unclaimed: {
        ...bounded,
        max_age: time(retention),
        duplicate_window: time(Math.min(retention, DUPLICATE_WINDOW)),
      },
      dead: bounded,
      keys: { max_msgs: maxMessages, max_age: time(keepKeys), duplicate_window: time(0) },
      done: { max_msgs: maxMessages, max_age: time(keepFinished), duplicate_window: time(0) },
    };
    for (const [area, limits] of Object.entries(configs) as [Area, Partial<StreamConfig>][]) {
      const name = this.name(area);
      const config = {
        ...limits,
        subjects: [`${this.subject(area)}.>`],
        description: `callpost format ${FORMAT}`,
        num_replicas: replicas,
      };
      const existing = await orMissing(manager.streams.info(name));
      const format = Number(/\d+$/.exec(existing?.config.description ?? '')?.[0]);
      if (format > FORMAT) throw newerFormat(format, FORMAT);
      // A lower limit would make the broker discard accepted messages.
      if (existing && config.discard && config.max_msgs)
        config.max_msgs = Math.max(config.max_msgs, existing.state.messages);
      const { created } = await (existing
        ? manager.streams.update(name, config)
        : manager.streams.add({ ...config, name }));
      // Whole seconds, since each server of a cluster may report its own fraction.
      if (area === 'queue') this.id = `jetstream ${name} ${created.slice(0, 19)}`;
    }
    return manager;
  }
}

/** Awaits a request, and returns undefined if the broker answers "not found". */
export async function orMissing<T>(request: Promise<T>): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (NOT_FOUND.test(textOf(error))) return undefined;
    throw error;
  }
}

function translated(error: unknown, isWrite: boolean): unknown {
  const text = textOf(error);
  if (error instanceof MessagingError || /wrong last sequence/.test(text)) return error;
  if (/maximum (?:messages|bytes) exceeded|insufficient.*resources|resource limits/.test(text))
    return storeFull(`JetStream says "${text}".`, error);
  const code = isWrite && /timeout/i.test(text) ? 'disconnected' : 'unavailable';
  return new MessagingError(
    code,
    `JetStream did not answer: ${text}. Is nats-server running with -js?`,
    { cause: error },
  );
}
