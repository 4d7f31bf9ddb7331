import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { MessageBus } from '../../dist/node/core/bus/index.mjs';
import { sqliteStore } from '../../dist/node/stores/sqlite/index.mjs';
import { payload } from '../support/measure.mjs';

function open() {
  const folder = mkdtempSync(join(tmpdir(), 'callpost-bench-'));
  const db = new Database(join(folder, 'bench.db'));
  db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL');
  return { db, remove: () => rmSync(folder, { recursive: true }) };
}

const callpost = {
  connect() {
    const { db, remove } = open();
    const bus = new MessageBus({ store: sqliteStore(db) });
    const waiting = new Map();
    const deliver = (data) => {
      waiting.get(data.id)(data);
      waiting.delete(data.id);
    };
    bus.subscribe('job', deliver, { durable: 'worker' });
    const call = (n) =>
      new Promise((resolve, reject) => {
        waiting.set(n, resolve);
        bus.enqueue('job', payload(n)).catch(reject);
      });
    return { call, close: () => bus.close().then(remove) };
  },
};

export default {
  callpost,
  'bare statements': {
    connect() {
      const { db, remove } = open();
      db.exec('CREATE TABLE jobs (id INTEGER PRIMARY KEY, body TEXT)');
      const [insert, select, done] = [
        'INSERT INTO jobs (body) VALUES (?)',
        'SELECT id, body FROM jobs ORDER BY id LIMIT 1',
        'DELETE FROM jobs WHERE id = ?',
      ].map((sql) => db.prepare(sql));
      async function call(n) {
        insert.run(JSON.stringify(payload(n)));
        const { id, body } = select.get();
        done.run(id);
        return JSON.parse(body);
      }
      return { call, close: remove };
    },
  },
};
