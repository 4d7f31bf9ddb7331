import type { StoredMsg } from '@nats-io/jetstream';
import { sleep } from '../../core/async/task';
import { MessagingError } from '../../core/errors/messaging-error';
import { NameIndex } from '../../core/store/name-index';
import type { Filters, StoredMatch } from '../../core/store/store';
import { CODES, hasCode } from './errors';
import type { Streams } from './streams';

const MOST_TRIES = 50;
// Past this many names, a read asks only for a newer list. A broker that has come back empty counts from 1
// again, so the whole list is still read now and then.
const MANY_NAMES = 100;
const WHOLE_READ_MS = 1000;

/** A store's durable names, which are all kept in one JetStream message. */
export class Names {
  readonly #streams: Streams;
  #stored: StoredMsg | undefined;
  #index = new NameIndex();
  #readWholeAt = 0;
  #nextRead: Promise<NameIndex> | undefined;
  #lastRead: Promise<unknown> = Promise.resolve();

  constructor(streams: Streams) {
    this.#streams = streams;
  }

  /**
   * Asks the broker for the names, every time: a name that another process has just registered must
   * not miss a message. Concurrent callers share a read.
   */
  read(): Promise<NameIndex> {
    const start = () => {
      this.#nextRead = undefined;
      return this.#load();
    };
    return (this.#nextRead ??= this.#lastRead = this.#lastRead.then(start, start));
  }

  /**
   * Stores the names that `change` returns, if it returns any. Starts again if another process has
   * written the names meanwhile.
   */
  async update(change: (index: NameIndex) => Filters | undefined): Promise<void> {
    const streams = this.#streams;
    for (let tries = 1; ; tries++) {
      await this.read();
      const expect = { lastSubjectSequence: this.#stored?.seq ?? 0 };
      const changed = change(this.#index);
      if (!changed) return;
      if (!streams.fits([...changed], true)) {
        const text = `The ${changed.size} durable names and their selectors go past the broker's max_payload, less 2 KiB.`;
        throw new MessagingError('too_large', text);
      }
      try {
        return void (await streams.put(streams.subject('state', 'names'), [...changed], {
          expect,
        }));
      } catch (error) {
        const hasLostRace = hasCode(error, CODES.wrongSequence, CODES.sequenceInProcess);
        if (tries === MOST_TRIES || !hasLostRace) throw error;
        if (tries > 1) await sleep(Math.random() * 5 * tries);
      }
    }
  }

  async #load(): Promise<NameIndex> {
    const [streams, known] = [this.#streams, this.#stored];
    const isRecent = Math.abs(Date.now() - this.#readWholeAt) < WHOLE_READ_MS;
    let found;
    if (known && this.#index.filters.size > MANY_NAMES && isRecent) {
      found = (await streams.next('state', known.subject, known.seq + 1)) ?? known;
    } else {
      found = await streams.last('state', 'names');
      this.#readWholeAt = Date.now();
    }
    if (found?.seq === known?.seq && found?.timestamp === known?.timestamp) return this.#index;
    this.#index = new NameIndex(found?.json<[string, StoredMatch[]][]>());
    this.#stored = found;
    return this.#index;
  }
}
