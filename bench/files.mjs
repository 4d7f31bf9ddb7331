// Uploads and downloads 1 GiB over each transport: files.mjs [titles]. It fails if an end's memory is not bounded.
import { join } from 'node:path';
import { BYTES } from './files/service.mjs';
import { start } from './support/processes.mjs';
import { startBroker, startDisplay, startElectron } from './support/programs.mjs';

const MOST_MEMORY = 400e6;
const ROUNDS = 5;
const only = new RegExp(process.argv[2] ?? '', 'i');
const helpers = [];

async function launch(name, given = '') {
  const end = (...args) =>
    start(process.execPath, [join(import.meta.dirname, 'files/end.mjs'), name, ...args]);
  const server = name === 'Worker' ? undefined : end('server', given);
  const client = end('client', server ? JSON.parse(await server.line()).address : '');
  await client.line();
  return {
    ask: async (direction) => ({ ...(await client.ask(direction)), ...(await server?.ask('')) }),
    close: () => client.finish().then(() => server?.finish()),
  };
}

const ROWS = {
  WebSocket: () => launch('WebSocket'),
  HTTP: () => launch('HTTP'),
  Worker: () => launch('Worker'),
  Electron: () =>
    startDisplay(helpers).then(() =>
      startElectron(join(import.meta.dirname, 'files/electron-app')),
    ),
  NATS: async () => launch('NATS', await startBroker(helpers)),
};

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
const megabytes = (bytes, digits = 0) => (bytes === undefined ? '' : (bytes / 1e6).toFixed(digits));

try {
  console.log(
    'Transport | MB a second | Against ws | Client, MB | Server, MB | Passing a small call, MB (most)',
  );
  for (const [name, open] of Object.entries(ROWS).filter(([title]) => only.test(title))) {
    const ours = await open();
    const bare = name === 'WebSocket' ? await launch('a bare ws pipe') : undefined;
    for (const direction of ['up', 'down']) {
      const [runs, ratios] = [[], []];
      for (let round = 0; round < (bare ? ROUNDS : 1); round++) {
        runs.push(await ours.ask(direction));
        if (bare) ratios.push((await bare.ask(direction)).seconds / runs.at(-1).seconds);
      }
      const all = (figure) => runs.map((run) => run[figure]);
      const { client, server } = runs.at(-1);
      const passed = `${megabytes(median(all('passed')), 1)} (${megabytes(Math.max(...all('mostPassed')), 1)})`;
      const rate = megabytes(BYTES / median(all('seconds')));
      const cells = [
        `${name}, ${direction}`,
        rate,
        median(ratios)?.toFixed(2),
        megabytes(client),
        megabytes(server),
        passed,
      ];
      console.log(cells.join(' | '));
      if (Math.max(client, server ?? 0) > MOST_MEMORY) process.exitCode = 1;
    }
    await Promise.all([ours.close(), bare?.close()]);
  }
} finally {
  await Promise.all(helpers.map((helper) => helper.stop('SIGTERM')));
}
