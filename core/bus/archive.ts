import { ambient } from '../async/ambient-transaction';
import { matches, type Match } from '../messages/match';
import { classOf } from '../messages/message';
import type { Untyped } from '../messages/types';
import { Decorator, onEitherSide } from '../pipeline/interceptor';
import type { InterceptorDecorator, Request } from '../pipeline/types';
import type { DeliveryState, StoredEntry } from '../store/store';
import { uniqueId } from '../util/ids';
import { andThen } from '../util/assertions';
import { readBody, readError, writeBody, writeError } from './body';
import type { DeliveryContext } from './delivery/context';
import type { BusEnvelope } from './envelope';
import type { Enqueuer } from './queue/enqueuer';
import type { Selector } from './selectors';

/** The status of an enqueued or recorded message. */
export interface MessageStatus {
  readonly id: string;
  readonly topic: string;
  readonly time: number;
  /** Undefined if the data cannot be decoded. */
  readonly data: Untyped;
  /** `dead` if any delivery is dead, else `delivering` if any is, else `waiting`, else `done`. */
  readonly state: 'waiting' | 'delivering' | 'done' | 'dead';
  /** One delivery for each durable name that the message is for. */
  readonly deliveries: readonly {
    readonly durable: string;
    readonly state: DeliveryState;
    readonly attempts: number;
    /** The last failure. */
    readonly error?: unknown;
  }[];
  /** For a call that `bus.archive.recorder()` kept: its `request.id`, and how it ended. */
  readonly call?: { readonly id: string; readonly result?: Untyped; readonly error?: unknown };
}

/** The messages that a bus has stored: their states, the dead letters, and the record. */
export class Archive {
  readonly #context: DeliveryContext;
  readonly #enqueuer: Enqueuer;
  readonly #recorded: Selector | undefined;
  #filter: Match[] | undefined;

  /** @internal */
  constructor(context: DeliveryContext, enqueuer: Enqueuer, recorded: Selector | undefined) {
    this.#context = context;
    this.#enqueuer = enqueuer;
    this.#recorded = recorded;
    if (recorded !== undefined) this.#assertKeepsFinished();
  }

  /** Returns a message's status, or undefined if the message is unknown, or finished and removed. */
  async find(id: string): Promise<MessageStatus | undefined> {
    const { store, local } = this.#enqueuer;
    const entry = await store.find(id);
    await local.dropIfRemoved(id);
    const stored = entry && this.#statusOf(entry);
    const envelope = local.current?.id === id ? local.current : local.find(id);
    if (!envelope || (stored && stored.state !== 'done' && stored.deliveries.length > 0))
      return stored;
    const state = envelope === local.current ? 'delivering' : 'waiting';
    return {
      id,
      topic: envelope.topic.toString(),
      time: envelope.time,
      data: envelope.data,
      state,
      deliveries: stored?.deliveries ?? [],
    };
  }

  /** Yields the messages that have a dead letter, or the finished messages still kept, oldest first. */
  async *list(state: 'dead' | 'done'): AsyncIterableIterator<MessageStatus> {
    for await (const entry of this.#enqueuer.store.list(state)) yield this.#statusOf(entry);
  }

  /**
   * Redelivers a dead letter, to one durable name or to every name for which the message is dead.
   * Returns false if there is no such dead letter.
   */
  async replay(id: string, durable?: string): Promise<boolean> {
    const wasDead = await this.#enqueuer.store.replay(id, durable);
    this.#afterCommit(() => this.#enqueuer.consumers.wake());
    return wasDead;
  }

  /**
   * Removes a waiting, repeating or dead message, or only its delivery to one durable name. Returns
   * false if there is nothing to remove.
   */
  async drop(id: string, durable?: string): Promise<boolean> {
    const { store, local } = this.#enqueuer;
    const checked = local.dropIfRemoved(id);
    if (checked) await checked;
    const isLocal = durable === undefined && !!local.find(id);
    if (durable === undefined) this.#afterCommit(() => local.drop(id));
    const wasStored = await store.drop(id, durable);
    if (durable === undefined) this.#afterCommit(() => this.#enqueuer.repeats.disown([id]));
    this.#afterCommit(() => this.#enqueuer.consumers.wake());
    return wasStored || isLocal;
  }

  /** Removes a durable name with the deliveries that it has collected. End its subscriptions first. */
  async removeDurable(name: string): Promise<void> {
    const { store, consumers } = this.#enqueuer;
    if (consumers.isSubscribed(name))
      throw new TypeError(`"${name}" is subscribed on this bus. Dispose of that first.`);
    await consumers.registrar.registered();
    await store.unregister(name);
    await consumers.registrar.restore(name);
  }

  /** An interceptor for a sender or receiver, which keeps each call with its result or error. */
  recorder(): InterceptorDecorator {
    this.#assertKeepsFinished();
    const keep = ({ type, id, data, headers }: Request<object>, time: number, outcome: object) => {
      const kind = { name: type, messageClass: classOf(data) };
      this.#keep(
        { id: uniqueId(), topic: type, time, data, kind },
        { headers, call: { id, ...outcome } },
      );
    };
    return Decorator(() =>
      onEitherSide(async (request: Request<object>, next) => {
        const time = Date.now();
        try {
          const response = await next(request);
          keep(request, time, { result: response.data as unknown });
          return response;
        } catch (error) {
          keep(request, time, { failure: writeError(this.#context.catalog, error) });
          throw error;
        }
      }),
    );
  }

  /**
   * @internal Records a message from `publish` or `publishAsync`, if the bus's `record` option
   * covers it.
   */
  note(envelope: BusEnvelope): void {
    if (this.#recorded !== undefined) this.#keepIfCovered(envelope, this.#recorded);
  }

  #keepIfCovered(envelope: BusEnvelope, recorded: Selector): void {
    if (typeof envelope.topic === 'symbol') return;
    this.#filter ??= this.#context.catalog.filterOf('record', recorded);
    if (matches(this.#filter, envelope.topic))
      this.#keep(envelope, { headers: envelope.madeHeaders });
  }

  #keep(
    envelope: Pick<BusEnvelope, 'id' | 'topic' | 'time' | 'data' | 'kind'>,
    more: object,
  ): void {
    const { id, topic, time } = envelope;
    try {
      const body = writeBody(this.#context.catalog, envelope, more);
      const message = {
        id,
        topic: topic as string,
        time,
        priority: 0,
        dueAt: time,
        expiresAt: undefined,
        isKeyed: false,
      };
      const { writes, store } = this.#enqueuer;
      // A Blob that cannot be read is reported after the commit, or not at all.
      if (typeof body !== 'string') body.catch(() => {});
      const record = (text: string) => store.record({ ...message, body: text });
      this.#afterCommit(() => writes.add(andThen(body, record)));
    } catch (error) {
      this.#context.report(error);
    }
  }

  #afterCommit(action: () => void): void {
    const transaction = ambient.current?.();
    if (transaction) transaction.afterCommit(action);
    else action();
  }

  #assertKeepsFinished(): void {
    if (!this.#enqueuer.store.keepsFinished)
      throw new TypeError('A record needs a store with the `keepFinished` option.');
  }

  #statusOf({ message, isFinished, deliveries }: StoredEntry): MessageStatus {
    const { catalog } = this.#context;
    const { id, topic, time, body } = message;
    const worst = (['dead', 'delivering'] as const).find((state) =>
      deliveries.some((one) => one.state === state),
    );
    const { envelope, fields } = orNothing(() => readBody(catalog, message, body)) ?? {};
    const call = fields?.call as { id: string; result?: unknown; failure?: string } | undefined;
    return {
      id,
      topic,
      time,
      data: envelope?.data,
      state: worst ?? (isFinished ? 'done' : 'waiting'),
      deliveries: deliveries.map(({ name, state, attempts, error }) => ({
        durable: name,
        state,
        attempts,
        ...(error !== undefined && { error: orNothing(() => readError(catalog, error)) }),
      })),
      ...(call && {
        call:
          call.failure === undefined
            ? call
            : { id: call.id, error: readError(catalog, call.failure) },
      }),
    };
  }
}

/** A message that cannot be read must still be listed, so that it can be dropped. */
function orNothing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
