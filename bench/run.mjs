// Runs the built package beside its peers: run.mjs [--rounds 3] [--only <titles>] [--skip <contenders>]
// A whole run rewrites the figures in docs/performance.md, and draws its chart.
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { comparisonTable, detailTable, growthTable, writeDocs } from './report.mjs';
import { GROWTH, ROWS } from './rows.mjs';
import { start } from './support/processes.mjs';
import { startBroker, startDisplay } from './support/programs.mjs';

const WARM_UP_MS = 1500;
const SLICE_MS = 200;
const SLICES = 7;
const COLD_MS = 1000;
const COLD_STARTS = 3;

const text = (fallback) => ({ type: 'string', default: fallback });
const { values } = parseArgs({ options: { rounds: text('3'), only: text(''), skip: text('^$') } });
const [only, skip] = [values.only, values.skip].map((pattern) => new RegExp(pattern, 'i'));

/** Starts a contender's processes, and warms them up unless they are to be cold. */
async function launch(work, name, given, isCold) {
  const side = (role, settings) =>
    start(process.execPath, [
      join(import.meta.dirname, 'contender.mjs'),
      work,
      name,
      role,
      JSON.stringify(settings),
    ]);
  const settings = { inFlight: 1, ...given, broker };
  const server = ['websocket', 'bytes', 'stream', 'nats'].includes(work)
    ? side('server', settings)
    : undefined;
  const client = side('client', { ...settings, ...JSON.parse((await server?.line()) ?? '{}') });
  await client.line();
  // A slow contender takes longer to make enough calls for the compiler.
  const { rate } = isCold ? {} : await client.ask(WARM_UP_MS);
  if (rate > 1000 && rate < 20_000) await client.ask(WARM_UP_MS);
  return {
    async slice() {
      const figures = await client.ask(isCold ? COLD_MS : SLICE_MS);
      return { ...figures, memory: figures.memory + ((await server?.ask(''))?.memory ?? 0) };
    },
    finish: () => client.finish().then(() => server?.finish()),
  };
}

/** One round of a row: its contenders take turns in short slices, so that they meet the same noise. */
async function compete({ work, runs }, entries) {
  const contenders = [];
  for (const [key, name, settings] of entries)
    contenders.push([key, await launch(work, name, settings)]);
  for (let slice = 0; slice < SLICES; slice++) {
    for (const [key, contender] of contenders) (runs[key] ??= []).push(await contender.slice());
    contenders.reverse();
  }
  await Promise.all(contenders.map(([, contender]) => contender.finish()));
}

/** One round of a cold row: each measurement has new processes. */
async function competeCold({ work, runs }, entries) {
  for (let start = 0; start < COLD_STARTS; start++) {
    for (const [key, name, settings] of entries) {
      const contender = await launch(work, name, settings, true);
      (runs[key] ??= []).push(await contender.slice());
      await contender.finish();
    }
    entries.reverse();
  }
}

const rows = ROWS.filter(({ title }) => only.test(title)).map((row) => ({ ...row, runs: {} }));
const growth = GROWTH.filter(
  ({ title }) => only.test(`growth ${title}`) && /^$|growth/.test(values.only),
).map((row) => ({ ...row, runs: {} }));

const helpers = [];
let broker;
try {
  if (rows.some(({ work }) => work === 'nats')) broker = await startBroker(helpers);
  if (rows.some(({ work }) => work === 'electron')) await startDisplay(helpers);
  for (let round = 0; round < Number(values.rounds); round++) {
    console.error(`Round ${round + 1} of ${values.rounds}`);
    for (const row of rows) {
      const names = [row.ours, ...row.peers, ...row.others].filter((name) => !skip.test(name));
      await (row.isCold ? competeCold : compete)(
        row,
        names.map((name) => [name, name, row.settings]),
      );
    }
    for (const row of round === 0 ? growth : []) {
      await compete(
        row,
        row.sizes.map((size) => [size, row.name ?? 'callpost', row.settingsOf(size)]),
      );
    }
  }
} finally {
  await Promise.all(helpers.map((helper) => helper.stop('SIGTERM')));
}

console.log([comparisonTable(rows), detailTable(rows), growthTable(growth)].join('\n\n'));
if (values.only === '' && values.skip === '^$') await writeDocs(rows, growth);
