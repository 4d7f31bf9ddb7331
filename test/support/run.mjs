// Runs the test files in several mocha processes at a time. Mocha's --parallel would kill its workers,
// and so hide a leaked handle, and each file would inherit a heap that slows its leak checks.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { stripVTControlCharacters } from 'node:util';

/** Each of these gets a process of its own, the longest first. All other files share one. */
const ALONE = [
  'core/bus/durable/crash',
  'transports/small-heap/small-heap',
  'transports/electron/electron',
  'transports/websocket/faults',
  'stores/jetstream',
  'stores/sqlite/store',
  'examples',
  'transports/port/port',
  'transports/http/behaviour',
  'stores/jetstream-broker',
  'transports/websocket/browser',
  'transports/nats/nats',
  'transports/event/behaviour',
  'transports/websocket/behaviour',
  'transports/custom',
  'transports/stdio/stdio',
  'core/calls/forward/behaviour',
].map((name) => join('test', `${name}.test.ts`));

// Those that need other runtimes and servers run apart, with --platforms, each in its own process.
const isPlatforms = process.argv[2] === '--platforms';
const mochaArguments = process.argv.slice(isPlatforms ? 3 : 2);
const files = readdirSync('test', { recursive: true })
  .filter((file) => file.endsWith(isPlatforms ? '.platform.ts' : '.test.ts'))
  .map((file) => join('test', file))
  .sort();
const alone = isPlatforms ? files : ALONE.filter((file) => files.includes(file));
const shared = files.filter((file) => !alone.includes(file));
const queue = [shared, ...alone.map((file) => [file])].filter((group) => group.length > 0);

// Each forced collection discards optimized code, which is then compiled again, and the collector's
// helper threads only take time from the other processes. Together that is a quarter of the CPU time.
const V8_FLAGS = ['--no-opt', '--single-threaded-gc'];

const mocha = createRequire(import.meta.url).resolve('mocha/bin/mocha.js');
const totals = { passing: 0, pending: 0, failing: 0 };
const failed = [];

async function run(group) {
  const title = group === shared ? `${shared.length} other files` : group[0];
  const child = spawn(process.execPath, [...V8_FLAGS, mocha, ...group, ...mochaArguments], {
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const [output, errors, [code]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'exit'),
  ]);
  const counts = [
    ...stripVTControlCharacters(output).matchAll(/^ {2}(\d+) (passing|pending|failing)/gm),
  ];
  for (const [, count, outcome] of counts) totals[outcome] += Number(count);
  // Without counts, something has ended the process before its tests were through.
  if (code !== 0 || counts.length === 0) failed.push(title);
  console.log(`${title}\n${`${output}${errors}`.replace(/^\s*\n/gm, '')}`);
}

// Once here, so that the first processes do not all compile the same files.
execFileSync(process.execPath, ['test/support/register.cjs'], { stdio: 'inherit' });

// Two more than there are cores, since some files mostly wait: for a slow link, a lease or a broker.
const jobs = Number(process.env.TEST_JOBS) || availableParallelism() + 2;
await Promise.all(
  Array.from({ length: jobs }, async () => {
    while (queue.length > 0) await run(queue.shift());
  }),
);

const summary = Object.entries(totals).map(([outcome, count]) => `${count} ${outcome}`);
console.log(`In all: ${summary.join(', ')} (${Math.round(process.uptime())}s)`);
for (const title of failed) console.log(`Failed: ${title}`);
process.exitCode = failed.length > 0 ? 1 : 0;
