import type { Tables } from './tables';

/** Visits each name of an index once, by jumping from one to the next, however many rows each has. */
const eachName = (from: string) => `
  WITH RECURSIVE names (name) AS (
    SELECT (SELECT name FROM ${from} ORDER BY name LIMIT 1)
    UNION ALL
    SELECT (SELECT name FROM ${from} AND name > names.name ORDER BY name LIMIT 1)
    FROM names WHERE name IS NOT NULL
  )`;

const READY = `callpost_deliveries INDEXED BY callpost_ready WHERE state = 'waiting' AND wake_at IS NULL`;
const TIMED = 'callpost_deliveries INDEXED BY callpost_timed WHERE wake_at IS NOT NULL';

const QUERIES = [
  `${eachName(READY)} SELECT name, 0 AS due_at FROM names WHERE name IS NOT NULL`,
  `${eachName(TIMED)}
  SELECT name, (SELECT wake_at FROM ${TIMED} AND name = names.name ORDER BY wake_at LIMIT 1) AS due_at
  FROM names WHERE name IS NOT NULL`,
];

// The first counts the commits of other connections, and the second the changes of this one.
const VERSION = "SELECT data_version || ' ' || total_changes() AS version FROM pragma_data_version";

type Due = { name: string; due_at: number };

/** Finds the names that have work, at almost no cost while the database does not change. */
export class DueNames {
  readonly #tables: Tables;
  #version: string | undefined;
  #due: Due[] = [];

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** Must run inside a transaction. */
  read(): string[] {
    const version = this.#tables.all<{ version: string }>(VERSION)[0]?.version;
    if (version !== this.#version) this.#due = QUERIES.flatMap((sql) => this.#tables.all<Due>(sql));
    this.#version = version;
    const now = Date.now();
    return this.#due.filter(({ due_at }) => due_at <= now).map(({ name }) => name);
  }
}
