import type { Match } from '../../core/messages/match';
import { textOf } from '../../core/util/text';
import type { Streams } from './streams';

const MOST_TRIES = 50;

/** The registered durable names, each with its filter. */
export type Filters = ReadonlyMap<string, readonly Match[]>;

/** A store's durable names, which are all kept in one JetStream message. */
export class Names {
  readonly #streams: Streams;
  #nextRead: Promise<Filters> | undefined;
  #lastRead: Promise<unknown> = Promise.resolve();

  constructor(streams: Streams) {
    this.#streams = streams;
  }

  /**
   * Reads the names from the broker. With a cache, a name that another process has just registered
   * would miss a message. Concurrent callers share a read.
   */
  read(): Promise<Filters> {
    const start = async () => {
      this.#nextRead = undefined;
      return (await this.#load()).filters;
    };
    return (this.#nextRead ??= this.#lastRead = this.#lastRead.then(start, start));
  }

  /** Applies `change` to the names, and retries if another process has written them meanwhile. */
  async update(change: (filters: Map<string, readonly Match[]>) => void): Promise<void> {
    for (let tries = 1; ; tries++) {
      const { filters, seq } = await this.#load();
      change(filters);
      try {
        const expect = { lastSubjectSequence: seq };
        return void (await this.#streams.put(
          this.#streams.subject('state', 'names'),
          [...filters],
          { expect },
        ));
      } catch (error) {
        if (tries === MOST_TRIES || !/wrong last sequence/.test(textOf(error))) throw error;
      }
    }
  }

  async #load() {
    const found = await this.#streams.last('state', 'names');
    return { filters: new Map(found?.json<[string, readonly Match[]][]>()), seq: found?.seq ?? 0 };
  }
}
