import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeWith, onPath, root, scratchFolder, start } from './programs';

// Under plain Node, require('electron') would start a download.
function findElectron() {
  const installed = join(root, 'node_modules/electron');
  const pathFile = join(installed, 'path.txt');
  const name = existsSync(pathFile) ? readFileSync(pathFile, 'utf8') : 'electron';
  const binary = join(process.env.ELECTRON_OVERRIDE_DIST_PATH ?? join(installed, 'dist'), name);
  const hasDisplay = process.platform !== 'linux' || onPath('Xvfb');
  return hasDisplay && existsSync(binary) ? binary : undefined;
}

const electron = findElectron();
const HOW =
  'the Electron tests need its binary and, on Linux, Xvfb. Run `npx install-electron`, or ' +
  '`export ELECTRON_OVERRIDE_DIST_PATH=$(.ci/electron-runtime)`.';

export const describeWithElectron = (title, body) => describeWith(electron, HOW, title, body);

/** Starts a real Electron, on Linux with a display of its own. */
export async function startElectron(args, more = {}) {
  const display =
    process.platform === 'linux' &&
    start('Xvfb', ['-displayfd', '1', '-screen', '0', '1280x800x24']);
  const env = display ? { DISPLAY: `:${await display.line()}` } : {};
  const flags = [
    '--disable-gpu',
    '--js-flags=--expose-gc --no-opt --single-threaded-gc',
    `--user-data-dir=${scratchFolder()}`,
  ];
  // Chromium refuses to start its own process sandbox as root. Pages keep `sandbox: true`.
  if (process.getuid?.() === 0) flags.push('--no-sandbox');
  const app = start(electron, [...flags, ...args], { env: { ...env, ...more } });
  const kill = async () => {
    await app.kill();
    if (display) await display.kill('SIGTERM');
  };
  return { ...app, kill };
}
