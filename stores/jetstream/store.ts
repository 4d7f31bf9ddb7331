import { MessagingError, restate } from '../../core/errors/messaging-error';
import { matches } from '../../core/messages/match';
import type {
  Claim,
  Store,
  StoreOptions,
  StoredDelivery,
  StoredEntry,
  StoredMessage,
} from '../../core/store/store';
import { quote } from '../../core/util/text';
import { tokenOf } from '../../transports/nats/subjects';
import { Claims, messageIn, type Ended, type Tries } from './claims';
import { Names, type Filters } from './names';
import type { Streams } from './streams';

// Stands for the durable name in the subject of a message that finished without a durable delivery.
const NOBODY = '';

/**
 * Implements `Store` on JetStream: a work queue with one copy of a message for each durable name.
 */
export class JetStreamStore implements Store {
  readonly keepsFinished: boolean;
  /** No polling is needed, since a pull waits in the broker. */
  readonly pollInterval = 0;
  readonly refuses = ['priority', 'delay', 'repeat'] as const;
  readonly #streams: Streams;
  readonly #names: Names;
  readonly #claims: Claims;
  readonly #retention: number;
  #hasLeftUnclaimed = false;

  constructor(streams: Streams, settings: Required<StoreOptions>) {
    this.keepsFinished = settings.keepFinished > 0;
    this.#streams = streams;
    this.#names = new Names(streams);
    this.#claims = new Claims(streams, this.keepsFinished);
    this.#retention = settings.retention;
  }

  get id(): string | undefined {
    return this.#streams.id;
  }

  async register(filters: Filters): Promise<void> {
    await this.#names.update((all) => filters.forEach((filter, name) => all.set(name, filter)));
    await this.#adoptUnclaimed();
  }

  async unregister(name: string): Promise<void> {
    const streams = this.#streams;
    await this.#names.update((all) => all.delete(name));
    await this.#claims.removeConsumer(name);
    for (const area of ['queue', 'dead'] as const)
      await streams.purge(area, `${streams.subject(area, name)}.*`);
    await streams.purge('state', `${streams.subject('state', 'tries', name)}.*`);
  }

  async add(message: StoredMessage): Promise<string[] | undefined> {
    const streams = this.#streams;
    if (!streams.fits(message, true)) {
      throw new MessagingError(
        'too_large',
        `${quote(message.topic)} goes past the broker's max_payload, less 2 KiB.`,
      );
    }
    if (!message.isKeyed) return this.#add(message);
    if (await streams.last('keys', message.id)) return undefined;
    const names = await this.#add(message);
    // The key is written last, or a crash in between would leave the key taken and the message
    // lost.
    await streams.put(streams.subject('keys', message.id), message.time);
    return names;
  }

  async #add(message: StoredMessage): Promise<string[] | undefined> {
    const streams = this.#streams;
    const names = await this.#namesFor(message);
    if (names.length > 0)
      return (await this.#address(message, names, message.isKeyed)) ? names : undefined;
    const msgID = message.isKeyed ? tokenOf(message.id) : undefined;
    if (!(await streams.put(streams.subject('unclaimed', message.id), message, { msgID })))
      return undefined;
    if (this.#retention === 0) return this.markReceived(message.id).then(() => []);
    // A name that was registered meanwhile may have scanned `unclaimed` before this message
    // arrived.
    const late = await this.#namesFor(message);
    if (late.length > 0) await this.#adoptUnclaimed();
    return late;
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
  ): Promise<undefined> {
    if (this.#hasLeftUnclaimed) await this.#adoptUnclaimed();
    await this.#claims.pull(name, limit, lease, take);
  }

  async find(id: string): Promise<StoredEntry | undefined> {
    const streams = this.#streams;
    const unclaimed = await streams.last('unclaimed', id);
    const found = await Promise.all(
      [...(await this.#names.read()).keys()].map((name) => this.#deliveryOf(id, name)),
    );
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
    return this.#forNames(only, async (name) => {
      const dead = await streams.last('dead', name, id);
      if (!dead) return false;
      await streams.put(
        streams.subject('queue', name, id),
        { ...dead.json<Ended>().message, expiresAt: undefined },
        {
          msgID: `replay ${dead.seq}`,
        },
      );
      return streams.purge('dead', dead.subject);
    });
  }

  async drop(id: string, only?: string): Promise<boolean> {
    const streams = this.#streams;
    const wasUnclaimed =
      only === undefined &&
      (await streams.remove('unclaimed', await streams.last('unclaimed', id)));
    const wasAddressed = await this.#forNames(only, async (name) => {
      const wasWaiting = await streams.remove('queue', await streams.last('queue', name, id));
      await streams.remove('state', await streams.last('state', 'tries', name, id));
      return (await streams.purge('dead', streams.subject('dead', name, id))) || wasWaiting;
    });
    return wasUnclaimed || wasAddressed;
  }

  async #forNames(
    only: string | undefined,
    change: (name: string) => Promise<boolean>,
  ): Promise<boolean> {
    const names = only === undefined ? [...(await this.#names.read()).keys()] : [only];
    return (await Promise.all(names.map(change))).includes(true);
  }

  async #namesFor({ topic }: StoredMessage, filters?: Filters): Promise<string[]> {
    return [...(filters ?? (await this.#names.read()))]
      .filter(([, filter]) => matches(filter, topic))
      .map(([name]) => name);
  }

  /** Queues a copy of the message for each name, and returns whether any copy is new. */
  async #address(
    message: StoredMessage,
    names: string[],
    isDeduplicated: boolean,
  ): Promise<boolean> {
    const put = (name: string) => {
      const subject = this.#streams.subject('queue', name, message.id);
      return this.#streams.put(subject, message, isDeduplicated ? { msgID: subject } : {});
    };
    // One name's copy may be stored though another's has failed.
    const partly = (error: unknown) =>
      Promise.reject(
        error instanceof MessagingError && names.length > 1 ? restate(error, true) : error,
      );
    return (await Promise.all(names.map(put)).catch(partly)).includes(true);
  }

  async #adoptUnclaimed(): Promise<void> {
    const filters = await this.#names.read();
    this.#hasLeftUnclaimed = true;
    try {
      for await (const found of this.#streams.scan('unclaimed')) {
        const message = messageIn(found);
        const names = await this.#namesFor(message, filters);
        if (names.length === 0) continue;
        await this.#address(message, names, true);
        await this.#streams.remove('unclaimed', found);
      }
      this.#hasLeftUnclaimed = false;
    } catch (error) {
      // A full queue has to be drained first, and the next pull tries again.
      if (!(error instanceof MessagingError && error.code === 'overloaded')) throw error;
    }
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
    const isRunning = tries?.isRunning ?? queued.seq <= (await this.#claims.handedOutUpTo(name));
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
