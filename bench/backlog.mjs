// Shows that a backlog of a million messages in SQLite drains at a steady rate, in flat memory.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { MessageBus } from '../dist/node/core/bus/index.mjs';
import { sqliteStore } from '../dist/node/stores/sqlite/index.mjs';
import { expectFlatHeap } from './support/heap.mjs';

const TENTH = 100_000;

const folder = mkdtempSync(join(tmpdir(), 'callpost-backlog-'));
process.on('exit', () => rmSync(folder, { recursive: true }));
const db = new Database(join(folder, 'backlog.db'));
db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL');
const bus = new MessageBus({ store: sqliteStore(db), autoStart: false });

let received = 0;
let onTenth;
const receive = ({ n }) => {
  assert.equal(n, received++);
  if (received % TENTH === 0) onTenth();
};
await bus.subscribe('job', receive, { durable: 'worker', concurrency: 100 }).ready;

for (let start = 0; start < 10 * TENTH; start += 1000) {
  await Promise.all(Array.from({ length: 1000 }, (_, n) => bus.enqueue('job', { n: start + n })));
}

const rates = [];
const residents = [];
await expectFlatHeap('A backlog of 1,000,000', async () => {
  const start = performance.now();
  bus.start();
  await new Promise((resolve) => (onTenth = resolve));
  bus.pause();
  rates.push(Math.round(TENTH / (performance.now() - start)));
  residents.push(Math.round(process.memoryUsage.rss() / 1e6));
});
console.log(`Thousands a second in each tenth: ${rates.join(' ')}`);
console.log(`MB resident after each tenth: ${residents.join(' ')}`);
await bus.close();
