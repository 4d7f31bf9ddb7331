import { NameIndex } from '../../core/store/name-index';
import type { Filters, StoredMatch } from '../../core/store/store';
import type { Tables } from './tables';

/** The table of durable names, and its copy in memory. Each method runs inside a transaction. */
export class Names {
  readonly #tables: Tables;
  #index = new NameIndex();
  #version: string | undefined;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** The names as they are now. They are read again only after a change by someone else. */
  get index(): NameIndex {
    const { namesVersion } = this.#tables;
    if (namesVersion !== undefined && namesVersion === this.#version) return this.#index;
    const rows = this.#tables.all<{ name: string; filter: string }>(
      'SELECT name, filter FROM callpost_names',
    );
    this.#index = new NameIndex(
      rows.map(({ name, filter }) => [name, JSON.parse(filter) as StoredMatch[]] as const),
    );
    this.#version = namesVersion;
    return this.#index;
  }

  set(filters: Filters): void {
    this.#change((index) => {
      for (const [name, filter] of filters) {
        const replace = 'INSERT OR REPLACE INTO callpost_names VALUES (?, ?)';
        this.#tables.run(replace, name, JSON.stringify(filter));
        index.set(name, filter);
      }
    });
  }

  delete(name: string): void {
    this.#change((index) => {
      this.#tables.run('DELETE FROM callpost_names WHERE name = ?', name);
      index.delete(name);
    });
  }

  #change(change: (index: NameIndex) => void): void {
    const { index } = this;
    // A change that fails halfway leaves the copy unusable.
    this.#version = undefined;
    change(index);
    this.#version = this.#tables.readNamesVersion();
  }
}
