import type { Match } from '../../core/messages/match';
import {
  storeSettings,
  type Claim,
  type Store,
  type StoreOptions,
  type StoredEntry,
  type StoredMessage,
} from '../../core/store/store';
import { checkDuration } from '../../core/util/assertions';
import { Claims } from './claims';
import { isBusy, type LockOptions, type SqliteDatabase } from './connection';
import { fileIdOf } from './file-id';
import { GroupCommit } from './group-commit';
import { Messages } from './messages';
import { Tables } from './tables';

/** The options of a SQLite store. */
export interface SqliteStoreOptions extends StoreOptions, LockOptions {
  /** How often an idle subscription polls for messages from other processes. Default: 200 ms. */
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

  constructor(db: SqliteDatabase, options: SqliteStoreOptions) {
    const settings = storeSettings(options);
    const tables = (this.#tables = new Tables(db));
    const messages = (this.#messages = new Messages(tables, settings));
    this.id = fileIdOf(db);
    this.database = db;
    this.keepsFinished = settings.keepFinished > 0;
    this.pollInterval = checkDuration('pollInterval', options.pollInterval ?? 200);
    this.#commits = new GroupCommit(db, options, (work) =>
      tables.use(() => (messages.refresh(), work())),
    );
    this.#claims = new Claims(tables, messages, this.#commits);
    try {
      tables.check();
    } catch (error) {
      // A locked database is no reason to fail here, since each transaction checks the format
      // again.
      if (!isBusy(error)) throw error;
    }
  }

  register(filters: ReadonlyMap<string, readonly Match[]>): Promise<void> {
    return this.#commits.run(() => this.#messages.register(filters));
  }

  unregister(name: string): Promise<void> {
    return this.#commits.run(() => this.#messages.unregister(name));
  }

  add(message: StoredMessage, to?: string): Promise<string[] | undefined> {
    return this.#commits.run(() => this.#messages.add(message, to));
  }

  record(message: StoredMessage): Promise<void> {
    return this.#commits.run(() => this.#messages.record(message));
  }

  async markReceived(id: string): Promise<void> {
    await this.#change(id, (seq) => (this.#messages.finishIfDone(seq), true));
  }

  async claim(name: string, limit: number, lease: number, take: (claim: Claim) => void) {
    const { claims, wakeAt } = await this.#commits.run(() => this.#claims.make(name, limit, lease));
    claims.forEach((claim) => take(claim));
    return wakeAt;
  }

  find(id: string): Promise<StoredEntry | undefined> {
    return this.#commits.run(() => {
      const row = this.#messages.withId(id);
      return row && this.#messages.entryOf(row);
    });
  }

  async *list(state: 'done' | 'dead'): AsyncIterable<StoredEntry> {
    for (let after: number | undefined = 0; after !== undefined;) {
      const from: number = after;
      const page = await this.#commits.run(() =>
        this.#messages
          .page(state, from)
          .map((row) => ({ seq: row.seq, entry: this.#messages.entryOf(row) })),
      );
      yield* page.map(({ entry }) => entry);
      after = page.at(-1)?.seq;
    }
  }

  replay(id: string, name?: string): Promise<boolean> {
    const revive = `UPDATE callpost_deliveries SET state = 'waiting', attempts = 0, abandoned = 0
      WHERE seq = ? AND state = 'dead' AND name = coalesce(?, name)`;
    return this.#change(id, (seq) => {
      if (this.#tables.run(revive, seq, name ?? null) === 0) return false;
      return (
        this.#tables.run('UPDATE callpost_messages SET expires_at = NULL WHERE seq = ?', seq) > 0
      );
    });
  }

  drop(id: string, name?: string): Promise<boolean> {
    return this.#change(id, (seq) => {
      if (name === undefined) this.#messages.remove(seq);
      else if (
        this.#tables.run(
          'DELETE FROM callpost_deliveries WHERE seq = ? AND name = ?',
          seq,
          name,
        ) === 0
      )
        return false;
      else this.#messages.finishIfDone(seq);
      return true;
    });
  }

  #change(id: string, change: (seq: number) => boolean): Promise<boolean> {
    return this.#commits.run(() => {
      const row = this.#messages.withId(id);
      return !!row && change(row.seq);
    });
  }
}
