import { outsideTransaction } from '../../core/async/ambient-transaction';
import type { MessagingError } from '../../core/errors/messaging-error';
import type { GroupCommit } from './group-commit';
import type { Messages } from './messages';
import type { Tables } from './tables';

// So that one operation does not block the event loop for long.
const MOST_AT_ONCE = 1000;

// Finishing counts even after the lease has run out, since the work is done.
const FINISH = `
  UPDATE callpost_deliveries SET state = ?, wake_at = NULL, attempts = coalesce(?, attempts)
  WHERE seq = ? AND name = ? AND state IN ('waiting', 'delivering')`;

/** The end of one delivery. */
export interface Acknowledgement {
  readonly seq: number;
  readonly isKeyed: boolean;
  readonly state: 'done' | 'expired';
  readonly attempts: number | undefined;
}

interface Batch {
  readonly all: Acknowledgement[];
  readonly written: Promise<void>;
}

/** Writes a name's acknowledgements of one commit together, since each statement costs as much as several rows. */
export class Acknowledgements {
  readonly #tables: Tables;
  readonly #messages: Messages;
  readonly #commits: GroupCommit;
  readonly #filling = new Map<string, Batch>();

  constructor(tables: Tables, messages: Messages, commits: GroupCommit) {
    this.#tables = tables;
    this.#messages = messages;
    this.#commits = commits;
  }

  /** Resolves when the acknowledgement is committed. */
  add(name: string, one: Acknowledgement): Promise<void> {
    const batch = this.#filling.get(name) ?? this.#begin(name);
    if (batch.all.push(one) === MOST_AT_ONCE) this.#filling.delete(name);
    return batch.written.catch((error: MessagingError) => {
      if (error.code !== 'overloaded' || batch.all.length === 1) throw error;
      // On a full disk, one that needs room must not fail those that would make room.
      return this.#commit(() => this.#write(name, [one]));
    });
  }

  #begin(name: string): Batch {
    const all: Acknowledgement[] = [];
    const close = () => this.#filling.get(name)?.all === all && this.#filling.delete(name);
    const written = this.#commit(() => (close(), this.#write(name, all)));
    written.catch(close);
    const batch = { all, written };
    this.#filling.set(name, batch);
    return batch;
  }

  #commit(write: () => void): Promise<void> {
    return outsideTransaction(() => this.#commits.run(write));
  }

  #write(name: string, all: Acknowledgement[]): void {
    for (const { seq, isKeyed, state, attempts } of this.#messages.removeUsual(name, all))
      if (this.#tables.run(FINISH, state, attempts ?? null, seq, name) > 0)
        this.#messages.finishIfDone(seq, isKeyed);
  }
}
