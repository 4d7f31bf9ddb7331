import { jetstream } from '@nats-io/jetstream';
import type {
  JetStreamClient,
  JetStreamManager,
  JetStreamPublishOptions,
  PubAck,
  StoredMsg,
} from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import { sleep } from '../../core/async/task';
import { exceeds } from '../../core/codec/format';
import { MessagingError } from '../../core/errors/messaging-error';
import { CODES, hadNoResponders, hasCode, orMissing, translated } from './errors';
import type { Area, Layout } from './layout';

// The bytes of max_payload that a new message must leave free, so that it still fits as a dead
// letter.
const HEADROOM = 2048;
// A cluster takes a moment to elect a stream's leader, or to commit a write.
const SETTLE = { tries: 3, pause: 200 };

type PutOptions = Partial<JetStreamPublishOptions>;

/** Reads and writes JSON under the subjects of one store. Every error is a `MessagingError`. */
export class Streams {
  readonly connection: NatsConnection;
  readonly client: JetStreamClient;
  readonly layout: Layout;

  constructor(connection: NatsConnection, layout: Layout) {
    this.connection = connection;
    this.client = jetstream(connection);
    this.layout = layout;
  }

  subject(area: Area, ...parts: string[]): string {
    return this.layout.subject(area, ...parts);
  }

  /** Publishes a value as JSON. */
  async put(subject: string, value: unknown, options?: PutOptions): Promise<PubAck> {
    for (let tries = 1; ; tries++) {
      await this.layout.forWriting();
      if (this.connection.isClosed() || this.connection.isDraining())
        throw new MessagingError('unavailable', 'The connection to JetStream is closed.');
      try {
        return await this.client.publish(subject, JSON.stringify(value), options);
      } catch (error) {
        if (!hadNoResponders(error) || tries === SETTLE.tries) throw translated(error, true);
      }
      this.layout.forget();
      await sleep((tries - 1) * SETTLE.pause);
    }
  }

  /**
   * Publishes a value, unless the broker has stored this `msgID` already. Returns whether the value is new.
   *
   * From 2.10, a replicated stream notes an id before it stores the message, and keeps the id if it
   * then refuses the message. Only a duplicate that has a sequence number is therefore a proof.
   */
  async putOnce(subject: string, value: unknown, msgID: string): Promise<boolean> {
    const except = (code: number) => (error: unknown) =>
      hasCode(error, code) ? undefined : Promise.reject(error);
    for (let tries = 1; tries < SETTLE.tries; tries++) {
      const ack = await this.put(subject, value, { msgID }).catch(except(CODES.idInProcess));
      if (ack && ack.seq > 0) return !ack.duplicate;
      await sleep(SETTLE.pause);
    }
    const expect = { lastSubjectSequence: 0 };
    return !!(await this.put(subject, value, { expect }).catch(except(CODES.wrongSequence)));
  }

  /**
   * Whether a value fits the broker's max_payload. A new message must also leave `HEADROOM` free.
   */
  fits(value: object, isNew = false): boolean {
    const limit = (this.connection.info?.max_payload ?? Infinity) - (isNew ? HEADROOM : 0);
    return !exceeds({ text: JSON.stringify(value) }, limit);
  }

  last(area: Area, ...parts: string[]): Promise<StoredMsg | undefined> {
    return this.#get(area, { last_by_subj: this.subject(area, ...parts) });
  }

  /** The oldest message from `seq` on whose subject matches `filter`. */
  next(area: Area, filter: string, seq = 1): Promise<StoredMsg | undefined> {
    return this.#get(area, { seq, next_by_subj: filter });
  }

  /** Yields the messages of an area from `seq` on, or those that match `filter`, oldest first. */
  async *scan(area: Area, { filter = '', seq = 1 } = {}): AsyncIterable<StoredMsg> {
    for (;;) {
      // The broker's search for a wildcard takes time in proportion to the stream, so it only crosses gaps.
      const adjacent = filter ? undefined : await this.#get(area, { seq });
      const found = adjacent ?? (await this.next(area, filter || `${this.subject(area)}.>`, seq));
      if (!found) return;
      yield found;
      seq = found.seq + 1;
    }
  }

  /** Removes the messages under a subject, and returns whether there were any. */
  async purge(area: Area, filter: string): Promise<boolean> {
    const answer = await this.ask(({ streams }) =>
      streams.purge(this.layout.name(area), { filter }),
    );
    return !!answer?.purged;
  }

  /**
   * Removes one message. Returns false if there is none, as when another process has just removed
   * it.
   */
  async remove(area: Area, found: StoredMsg | undefined): Promise<boolean> {
    const name = this.layout.name(area);
    return (
      !!found && !!(await this.ask(({ streams }) => streams.deleteMessage(name, found.seq, false)))
    );
  }

  /** Makes a request that needs no stream to exist. Returns undefined if what it names is missing. */
  async ask<T>(request: (manager: JetStreamManager) => Promise<T>): Promise<T | undefined> {
    const answer = request(await this.layout.forReading()).catch((error: unknown) => {
      if (hasCode(error, CODES.streamNotFound)) this.layout.forget();
      throw translated(error);
    });
    return orMissing(answer);
  }

  async #get(area: Area, query: object): Promise<StoredMsg | undefined> {
    const name = this.layout.name(area);
    return (
      (await this.ask(({ streams }) => streams.getMessage(name, query as { seq: number }))) ??
      undefined
    );
  }
}
