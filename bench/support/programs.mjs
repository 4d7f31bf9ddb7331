// The programs that some rows need beside their own processes.
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { start } from './processes.mjs';

/** Starts a NATS broker, adds it to `helpers`, and gives its address. */
export async function startBroker(helpers) {
  const program = existsSync('/usr/sbin/nats-server') ? '/usr/sbin/nats-server' : 'nats-server';
  helpers.push(start(program, ['-a', '127.0.0.1', '-p', '-1'], { from: 'stderr' }));
  return /127\.0\.0\.1:\d+/.exec(await helpers.at(-1).line(/client connections/))[0];
}

/** Starts a display for Electron if there is none, and adds it to `helpers`. */
export async function startDisplay(helpers) {
  if (process.platform !== 'linux' || process.env.DISPLAY) return;
  helpers.push(start('Xvfb', ['-displayfd', '1']));
  process.env.DISPLAY = `:${await helpers.at(-1).line()}`;
}

function buildApp(absWorkingDir) {
  const folder = mkdtempSync(join(tmpdir(), 'callpost-bench-'));
  const common = {
    absWorkingDir,
    bundle: true,
    external: ['electron'],
    outdir: folder,
    target: 'es2022',
  };
  buildSync({ ...common, entryPoints: ['main.mjs', 'preload.mjs'], platform: 'node' });
  buildSync({ ...common, entryPoints: ['page.mjs'] });
  writeFileSync(join(folder, 'page.html'), '<!doctype html><script src="page.js"></script>');
  return folder;
}

/** Builds and starts the Electron app whose sources are in a folder. */
export function startElectron(sources, ...args) {
  const folder = buildApp(sources);
  const electron = createRequire(import.meta.url)('electron');
  const flags = [
    '--disable-gpu',
    `--user-data-dir=${folder}`,
    ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
  ];
  const app = start(electron, [...flags, join(folder, 'main.js'), ...args]);
  const close = () => app.stop().then(() => rmSync(folder, { recursive: true }));
  return { ask: (text) => app.ask(text), close };
}
