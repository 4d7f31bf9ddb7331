import {
  storeSettings,
  type Claim,
  type ClaimOptions,
  type Filters,
  type MergeFilter,
  type PickTime,
  type Store,
  type StoreOptions,
  type StoredEntry,
  type StoredMessage,
} from '../../core/store/store';
import { checkDuration } from '../../core/util/assertions';
import { Capacity } from './capacity';
import { Claims } from './claims';
import { isBusy, lockForReading, type LockOptions, type SqliteDatabase } from './connection';
import { DueNames } from './due-names';
import { fileIdOf } from './file-id';
import { noteDrop } from './freshness';
import { GroupCommit } from './group-commit';
import { Messages, type MessageRow } from './messages';
import { Names } from './names';
import { Occurrences } from './occurrences';
import { Tables } from './tables';
import { Tombstones, type Added } from './tombstones';

/** The options of a SQLite store. */
export interface SqliteStoreOptions extends StoreOptions, LockOptions {
  /** How often the store is polled for messages from other processes. Default: 200 ms. */
  pollInterval?: number;
}

/** Implements `Store` on SQLite. */
export class SqliteStore implements Store {
  readonly id: string | undefined;
  readonly database: SqliteDatabase;
  readonly keepsFinished: boolean;
  readonly pollInterval: number;
  readonly #tables: Tables;
  readonly #messages: Messages;
  readonly #claims: Claims;
  readonly #commits: GroupCommit;
  readonly #names: Names;
  readonly #capacity: Capacity;
  readonly #occurrences: Occurrences;
  readonly #tombstones: Tombstones;
  readonly #dueNames: DueNames;
  readonly #added = new WeakMap<StoredMessage, Added>();

  constructor(db: SqliteDatabase, options: SqliteStoreOptions) {
    const settings = storeSettings(options);
    const tables = (this.#tables = new Tables(db));
    const names = (this.#names = new Names(tables));
    const messages = (this.#messages = new Messages(tables, names, settings));
    this.#capacity = new Capacity(tables, messages, settings.maxMessages);
    this.#occurrences = new Occurrences(tables, messages);
    this.#tombstones = new Tombstones(tables, names);
    this.#dueNames = new DueNames(tables);
    this.id = fileIdOf(db);
    this.database = db;
    this.keepsFinished = settings.keepFinished > 0;
    this.pollInterval = checkDuration('pollInterval', options.pollInterval ?? 200);
    this.#commits = new GroupCommit(db, options, tables, () => {
      this.#capacity.expire();
      messages.sweep();
    });
    this.#claims = new Claims(tables, messages, this.#commits);
    try {
      lockForReading(db);
      tables.check();
    } catch (error) {
      // A locked database is no reason to fail here, since each transaction checks the format
      // again.
      if (!isBusy(error)) throw error;
    }
  }

  register(filters: Filters, merge?: MergeFilter): Promise<void> {
    return this.#commits.run(() => {
      const changes = this.#names.index.changesFor(filters, merge);
      const isWidened = this.#names.index.isWidenedBy(changes);
      this.#names.set(changes);
      if (isWidened) this.#messages.adoptUnclaimed();
    });
  }

  filters(): Promise<Filters> {
    return this.#commits.read<Filters>(() => this.#names.index.filters, new Map());
  }

  unregister(name: string): Promise<void> {
    return this.#commits.run(() => {
      noteDrop();
      this.#names.delete(name);
      this.#messages.dropDeliveriesOf(name);
    });
  }

  add(message: StoredMessage, to?: string): Promise<string[] | undefined> {
    return this.#ifRoom(message, () => {
      const { id, topic, series } = message;
      const names = to === undefined ? this.#names.index.namesFor(topic) : [to];
      let open = names;
      const origin = series === undefined ? series : this.#messages.withId(series);
      if (series !== undefined) {
        if (!origin || this.#messages.withId(id)) return undefined;
        open = this.#occurrences.namesWithout(series, names);
      }
      const seq = this.#messages.add(message, names, open);
      if (seq === undefined) return undefined;
      const isRetained = names.length === 0 && series === undefined;
      const retainedUntil = isRetained ? this.#messages.retainedUntil(message) : 0;
      this.#added.set(message, { seq, series: origin?.seq, topic, retainedUntil });
      return names;
    });
  }

  watch(message: StoredMessage): (() => false | Promise<boolean>) | undefined {
    const added = this.#added.get(message);
    if (!added) return undefined;
    return () =>
      this.#commits.peek(() => this.#tombstones.mayBeRemoved(added)) !== false &&
      this.#commits.read(() => this.#tombstones.wasRemoved(added), true);
  }

  record(message: StoredMessage): Promise<void> {
    return this.#ifRoom(message, () => this.#messages.record(message));
  }

  async markReceived(id: string): Promise<void> {
    await this.#change(id, ({ seq }) => (this.#messages.finishIfDone(seq), true));
  }

  async claim(
    name: string,
    limit: number,
    lease: number,
    take: (claim: Claim) => void,
    options: ClaimOptions = {},
  ) {
    const { claims, wakeAt } = await this.#commits.run(() =>
      this.#claims.make(name, limit, lease, options),
    );
    claims.forEach((claim) => take(claim));
    return wakeAt;
  }

  poll(): Promise<string[]> {
    return this.#commits.read(() => this.#dueNames.read(), []);
  }

  reschedule(name: string, pick: PickTime): Promise<void> {
    return this.#commits.run(() => this.#claims.reschedule(name, pick));
  }

  find(id: string): Promise<StoredEntry | undefined> {
    return this.#commits.read(() => {
      const row = this.#messages.withId(id);
      return row && this.#messages.entryOf(row);
    }, undefined);
  }

  async *list(state: 'done' | 'dead'): AsyncIterable<StoredEntry> {
    for (let after: number | undefined = 0; after !== undefined;) {
      const from: number = after;
      const page = await this.#commits.read(
        () =>
          this.#messages
            .page(state, from)
            .map((row) => ({ seq: row.seq, entry: this.#messages.entryOf(row) })),
        [],
      );
      yield* page.map(({ entry }) => entry);
      after = page.at(-1)?.seq;
    }
  }

  replay(id: string, name?: string): Promise<boolean> {
    const revive = `UPDATE callpost_deliveries SET state = 'waiting', attempts = 0, abandoned = 0
      WHERE seq = ? AND state = 'dead' AND name = coalesce(?, name)`;
    return this.#change(id, ({ seq }) => {
      if (this.#tables.run(revive, seq, name ?? null) === 0) return false;
      return (
        this.#tables.run('UPDATE callpost_messages SET expires_at = NULL WHERE seq = ?', seq) > 0
      );
    });
  }

  drop(id: string, name?: string): Promise<boolean> {
    return this.#change(id, (row) => {
      noteDrop();
      if (name !== undefined) return this.#messages.dropDelivery(row.seq, name);
      this.#messages.remove(row.seq);
      this.#occurrences.withdraw(id);
      this.#tombstones.add(row);
      return true;
    });
  }

  #change(id: string, change: (row: MessageRow) => boolean): Promise<boolean> {
    return this.#commits.run(() => {
      const row = this.#messages.withId(id);
      return !!row && change(row);
    });
  }

  async #ifRoom<T>({ id }: StoredMessage, insert: () => T): Promise<T> {
    const outcome = await this.#commits.run(() => this.#capacity.refusalOf(id) ?? insert());
    if (outcome instanceof Error) throw outcome;
    return outcome;
  }
}
