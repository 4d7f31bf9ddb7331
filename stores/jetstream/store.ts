import type {
  Claim,
  ClaimOptions,
  Filters,
  MergeFilter,
  Store,
  StoreOptions,
  StoredDelivery,
  StoredEntry,
  StoredMessage,
} from '../../core/store/store';
import { tokenOf } from '../../transports/nats/subjects';
import { Addressing } from './addressing';
import { Consumers } from './consumers';
import { unlessFull } from './errors';
import { Names } from './names';
import { NOBODY, messageIn, nameIn, type Ended, type Tries } from './records';
import type { Streams } from './streams';
import { Tombstones } from './tombstones';

// Up to this many names are each asked for a message. A search by wildcard costs the broker more,
// but the same for any number of names.
const FEW_NAMES = 20;

/**
 * Implements `Store` on JetStream: a work queue with one copy of a message for each durable name.
 */
export class JetStreamStore implements Store {
  readonly keepsFinished: boolean;
  /** No polling is needed, since a pull waits in the broker. */
  readonly pollInterval = 0;
  readonly allowsPrefetch = false;
  readonly refuses = ['priority', 'delay', 'repeat'] as const;
  readonly #streams: Streams;
  readonly #names: Names;
  readonly #addressing: Addressing;
  readonly #consumers: Consumers;
  readonly #tombstones: Tombstones;
  readonly #retention: number;
  /** The messages that were added while no name collected them. */
  readonly #unclaimed = new WeakSet<StoredMessage>();

  constructor(streams: Streams, settings: Required<StoreOptions>) {
    this.keepsFinished = settings.keepFinished > 0;
    this.#streams = streams;
    this.#names = new Names(streams);
    this.#addressing = new Addressing(streams, this.#names);
    this.#consumers = new Consumers(streams, this.keepsFinished);
    this.#tombstones = new Tombstones(streams, this.#names);
    this.#retention = settings.retention;
  }

  get id(): string | undefined {
    return this.#streams.layout.id;
  }

  async register(filters: Filters, merge?: MergeFilter): Promise<void> {
    let isWidened = false;
    await this.#streams.layout.forWriting();
    await this.#names.update((index) => {
      const changes = index.changesFor(filters, merge);
      isWidened = index.isWidenedBy(changes);
      return changes.size > 0 ? new Map([...index.filters, ...changes]) : undefined;
    });
    if (isWidened || this.#addressing.mayHaveLeftovers) await this.#addressing.adoptUnclaimed();
  }

  async filters(): Promise<Filters> {
    return (await this.#names.read()).filters;
  }

  async unregister(name: string): Promise<void> {
    const streams = this.#streams;
    const removeName = () =>
      this.#names.update(({ filters }) => {
        const rest = new Map(filters);
        return rest.delete(name) ? rest : undefined;
      });
    await removeName().catch(unlessFull);
    await this.#consumers.remove(name);
    for (const area of ['queue', 'dead'] as const)
      await streams.purge(area, `${streams.subject(area, name)}.*`);
    await streams.purge('state', `${streams.subject('state', 'tries', name)}.*`);
    // A full broker has room for the names only now.
    await removeName();
  }

  async add(message: StoredMessage): Promise<string[] | undefined> {
    const finishAtOnce = this.#retention === 0 ? () => this.markReceived(message.id) : undefined;
    const names = await this.#addressing.add(message, finishAtOnce);
    if (names?.length === 0 && !finishAtOnce) this.#unclaimed.add(message);
    return names;
  }

  watch(message: StoredMessage): () => false | Promise<boolean> {
    return this.#tombstones.watch(message, this.#unclaimed.has(message));
  }

  async record(message: StoredMessage): Promise<void> {
    const ended: Ended = { message, state: 'done', attempts: 0 };
    if (this.keepsFinished)
      await this.#streams.put(this.#streams.subject('done', NOBODY, message.id), ended);
  }

  async markReceived(id: string): Promise<void> {
    const found = await this.#streams.last('unclaimed', id);
    if (found && (await this.#streams.remove('unclaimed', found)))
      await this.record(messageIn(found));
  }

  async claim(
    name: string,
    limit: number,
    lease: number,
    take: (claim: Claim) => void,
    options: ClaimOptions = {},
  ): Promise<undefined> {
    // Beside the pull, which makes room for the leftovers, and which reports a broker that is gone.
    if (this.#addressing.mayHaveLeftovers) this.#addressing.adoptUnclaimed().catch(() => {});
    await this.#consumers.pull(name, limit, lease, take, options);
  }

  async find(id: string): Promise<StoredEntry | undefined> {
    const streams = this.#streams;
    const unclaimed = await streams.last('unclaimed', id);
    const names = await this.#candidatesFor(id);
    const found = await Promise.all(names.map((name) => this.#deliveryOf(id, name)));
    const copies = found.filter((one) => one !== undefined);
    const message =
      copies[0]?.message ??
      (unclaimed
        ? messageIn(unclaimed)
        : (await streams.last('done', NOBODY, id))?.json<Ended>().message);
    const deliveries = copies.map(({ name, state, attempts, error }) => ({
      name,
      state,
      attempts,
      error,
    }));
    const isFinished =
      !unclaimed && deliveries.every(({ state }) => state === 'done' || state === 'expired');
    return message && { message, isFinished, deliveries };
  }

  async *list(state: 'done' | 'dead'): AsyncIterable<StoredEntry> {
    const listed = new Set<string>();
    for await (const found of this.#streams.scan(state)) {
      const { id } = found.json<Ended>().message;
      const entry = listed.has(id) ? undefined : await this.find(id);
      if (entry && (state === 'dead' || entry.isFinished)) yield entry;
      listed.add(id);
    }
  }

  async replay(id: string, only?: string): Promise<boolean> {
    const streams = this.#streams;
    return this.#forNames(id, only, async (name) => {
      const dead = await streams.last('dead', name, id);
      if (!dead) return false;
      const message = { ...dead.json<Ended>().message, expiresAt: undefined };
      await streams.putOnce(streams.subject('queue', name, id), message, `replay ${dead.seq}`);
      return streams.purge('dead', dead.subject);
    });
  }

  async drop(id: string, only?: string): Promise<boolean> {
    const streams = this.#streams;
    let time: number | undefined;
    const remove = async (area: 'unclaimed' | 'queue' | 'dead', ...where: string[]) => {
      const found = await streams.last(area, ...where, id);
      if (!found) return false;
      time = (area === 'dead' ? found.json<Ended>().message : messageIn(found)).time;
      return area === 'dead' ? streams.purge(area, found.subject) : streams.remove(area, found);
    };
    const wasUnclaimed = only === undefined && (await remove('unclaimed'));
    const wasAddressed = await this.#forNames(id, only, async (name) => {
      const wasWaiting = await remove('queue', name);
      await streams.remove('state', await streams.last('state', 'tries', name, id));
      return (await remove('dead', name)) || wasWaiting;
    });
    if (only === undefined && time !== undefined) await this.#tombstones.add(id, time);
    return wasUnclaimed || wasAddressed;
  }

  async #forNames(
    id: string,
    only: string | undefined,
    change: (name: string) => Promise<boolean>,
  ): Promise<boolean> {
    const names = only === undefined ? await this.#candidatesFor(id) : [only];
    return (await Promise.all(names.map(change))).includes(true);
  }

  /** The names that may have a copy of a message. */
  async #candidatesFor(id: string): Promise<string[]> {
    const { filters } = await this.#names.read();
    if (filters.size <= FEW_NAMES) return [...filters.keys()];
    const names = new Set<string>();
    // In the order in which a copy moves, so that one which moves meanwhile is still seen.
    for (const area of ['queue', 'dead', 'done'] as const) {
      const filter = `${this.#streams.subject(area)}.*.${tokenOf(id)}`;
      for await (const found of this.#streams.scan(area, { filter })) names.add(nameIn(found));
    }
    return [...names].filter((name) => filters.has(name));
  }

  async #deliveryOf(
    id: string,
    name: string,
  ): Promise<(StoredDelivery & { message: StoredMessage }) | undefined> {
    const streams = this.#streams;
    const queued = await streams.last('queue', name, id);
    if (!queued) {
      const ended = (
        (await streams.last('dead', name, id)) ?? (await streams.last('done', name, id))
      )?.json<Ended>();
      return ended && { error: undefined, ...ended, name };
    }
    const tries = (await streams.last('state', 'tries', name, id))?.json<Tries>();
    const isRunning = tries?.isRunning ?? queued.seq <= (await this.#consumers.handedOutUpTo(name));
    const attempts = tries?.attempts ?? Number(isRunning);
    return {
      message: messageIn(queued),
      name,
      state: isRunning ? 'delivering' : 'waiting',
      attempts,
      error: tries?.error,
    };
  }
}
