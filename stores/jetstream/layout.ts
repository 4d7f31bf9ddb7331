import { DiscardPolicy, RetentionPolicy, jetstreamManager } from '@nats-io/jetstream';
import type { JetStreamManager, StreamConfig, StreamInfo } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import { sleep } from '../../core/async/task';
import { newerFormat } from '../../core/store/errors';
import type { StoreOptions } from '../../core/store/store';
import { textOf } from '../../core/util/text';
import { tokenOf } from '../../transports/nats/subjects';
import { CODES, hasCode, hasTimedOut, orMissing, translated } from './errors';

const FORMAT = 1;
// The shortest duration that the broker accepts.
const SHORTEST_MS = 100;
// The broker's deduplication covers writes that race or are repeated. The `keys` stream covers the rest of keepKeys.
const DUPLICATE_WINDOW = 120_000;
// Processes that create the same streams at once on a cluster get passing errors.
const RACE = { tries: 20, pause: 250, patience: 12_000 };

const AREAS = ['state', 'queue', 'unclaimed', 'dead', 'keys', 'done'] as const;

/** The streams of a store. docs/stores.md describes them. */
export type Area = (typeof AREAS)[number];

/** The options that become settings of the streams. */
export type Limits = StoreOptions & { replicas?: number; maxBytes?: number };

type Config = Partial<StreamConfig>;

/** Converts milliseconds to nanoseconds, the broker's unit. */
export const nanos = (ms: number): number => Math.ceil(ms) * 1e6;

/**
 * Returns a valid name for a stream or consumer. Such a name may hold no dot, and a `%` in it
 * corrupts the frames of nats-server 2.9.
 */
export const brokerName = (name: string): string => name.replaceAll('.', '~');

/** Names a store's streams, creates them, and keeps their settings. */
export class Layout {
  /** The work queue's name and time of creation, once it has been seen. */
  id: string | undefined;
  /** How many milliseconds the broker keeps an unclaimed message, whoever has set that. */
  retention = 0;
  readonly #connection: NatsConnection;
  readonly #prefix: string;
  readonly #settings: Limits;
  readonly #given: Limits;
  #reading: Promise<JetStreamManager> | undefined;
  #writing: Promise<JetStreamManager> | undefined;
  #isOpening = false;

  /** A new stream gets `settings`. A stream that exists gets only the options that were `given`. */
  constructor(connection: NatsConnection, prefix: string, settings: Limits, given: Limits) {
    this.#connection = connection;
    this.#prefix = prefix;
    this.#settings = settings;
    this.#given = given;
  }

  name(area: Area): string {
    return brokerName(`${this.#prefix}_${area}`);
  }

  subject(area: Area, ...parts: string[]): string {
    return [this.#prefix, area, ...parts.map(tokenOf)].join('.');
  }

  /** Returns the JetStream manager, after checking the format. Changes nothing. */
  forReading(): Promise<JetStreamManager> {
    return (this.#reading ??=
      this.#writing ?? this.#open((manager, area) => this.#inspect(manager, area)));
  }

  /** Returns the JetStream manager, after creating or updating the streams. */
  forWriting(): Promise<JetStreamManager> {
    return (this.#writing ??= this.#open((manager, area) => this.#ensure(manager, area)));
  }

  /** Makes the next write look at the streams again, since the broker may have lost them. */
  forget(): void {
    if (!this.#isOpening) this.#writing = undefined;
  }

  async #open(prepare: (manager: JetStreamManager, area: Area) => Promise<unknown>) {
    this.#isOpening = true;
    try {
      const manager = await jetstreamManager(this.#connection, { checkAPI: false });
      const deadline = Date.now() + RACE.patience;
      for (const area of AREAS) await despiteRaces(() => prepare(manager, area), deadline);
      return manager;
    } catch (error) {
      this.#reading = this.#writing = undefined;
      throw translated(error);
    } finally {
      this.#isOpening = false;
    }
  }

  async #inspect(manager: JetStreamManager, area: Area): Promise<StreamInfo | undefined> {
    const info = await orMissing(manager.streams.info(this.name(area)));
    const format = Number(/\d+$/.exec(info?.config.description ?? '')?.[0]);
    if (format > FORMAT) throw newerFormat(format, FORMAT);
    if (info) this.#note(area, info);
    return info;
  }

  async #ensure(manager: JetStreamManager, area: Area): Promise<void> {
    const [name, existing] = [this.name(area), await this.#inspect(manager, area)];
    const config = existing
      ? changesTo(existing, limitsOf(area, this.#given))
      : this.#configOf(area);
    if (Object.keys(config).length === 0) return;
    const write = (more?: Config) =>
      existing
        ? manager.streams.update(name, { ...config, ...more })
        : manager.streams.add({ ...config, ...more, name });
    // With a window of 0, the broker picks the longest that it allows.
    const withinLimit = (error: unknown) =>
      /duplicates window/.test(textOf(error))
        ? write({ duplicate_window: 0 })
        : Promise.reject(error);
    this.#note(area, await write().catch(withinLimit));
  }

  #configOf(area: Area): Config {
    return {
      ...limitsOf(area, this.#settings),
      ...(area === 'state' && { max_msgs_per_subject: 1 }),
      ...(area === 'queue' && { retention: RetentionPolicy.Workqueue }),
      subjects: [`${this.subject(area)}.>`],
      description: `callpost format ${FORMAT}`,
      ...(['queue', 'unclaimed', 'dead'].includes(area) && { discard: DiscardPolicy.New }),
    };
  }

  #note(area: Area, { config, created }: StreamInfo): void {
    // Whole seconds, since each server of a cluster may report its own fraction.
    if (area === 'queue') this.id = `jetstream ${config.name} ${created.slice(0, 19)}`;
    if (area === 'unclaimed') this.retention = config.max_age / 1e6;
  }
}

/** The settings of one stream that follow from the options which are there. */
function limitsOf(area: Area, limits: Limits): Config {
  const { maxMessages, maxBytes, replicas, retention, keepKeys, keepFinished } = limits;
  const time = (ms: number | undefined, most = Infinity) =>
    ms === undefined ? ms : nanos(Math.max(Math.min(ms, most), SHORTEST_MS));
  const own: Record<Area, Config> = {
    // A full stream would otherwise discard its oldest message, which may be the names.
    state: {
      max_msgs: undefined,
      discard: maxBytes ? DiscardPolicy.New : undefined,
    },
    queue: { duplicate_window: time(keepKeys, DUPLICATE_WINDOW) },
    unclaimed: { max_age: time(retention), duplicate_window: time(retention, DUPLICATE_WINDOW) },
    dead: {},
    keys: { max_age: time(keepKeys), duplicate_window: time(keepKeys, 0) },
    done: { max_age: time(keepFinished), duplicate_window: time(keepFinished, 0) },
  };
  const all = {
    max_msgs: maxMessages,
    max_bytes: maxBytes,
    num_replicas: replicas,
    ...own[area],
  };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
}

/** The settings in which a stream differs from what is wanted. */
function changesTo({ config, state }: StreamInfo, wanted: Config): Config {
  // A lower limit would make the broker discard accepted messages.
  if ((wanted.discard ?? config.discard) === DiscardPolicy.New) {
    wanted.max_msgs &&= Math.max(wanted.max_msgs, state.messages);
    wanted.max_bytes &&= Math.max(wanted.max_bytes, state.bytes);
  }
  const differs = ([key, value]: [string, unknown]) => value !== config[key as keyof StreamConfig];
  return Object.fromEntries(Object.entries(wanted).filter(differs));
}

async function despiteRaces(request: () => Promise<unknown>, deadline: number): Promise<void> {
  const { nameInUse, noLeader, streamNotFound, streamOffline } = CODES;
  for (let tries = 1; ; tries++) {
    try {
      return void (await request());
    } catch (error) {
      const mayPass =
        hasTimedOut(error) || hasCode(error, nameInUse, noLeader, streamNotFound, streamOffline);
      if (!mayPass || tries === RACE.tries || Date.now() >= deadline) throw error;
      await sleep(RACE.pause * (0.5 + Math.random()));
    }
  }
}
