// Installs the package outside the checkout, as users do, and puts it to work there.
// It needs the npm registry, so `npm test` leaves it to `npm run check:package`.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const root = join(import.meta.dirname, '../..');
const scratch = mkdtempSync(join(tmpdir(), 'callpost-package-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

function run(cwd, command, ...args) {
  return execFileSync(command, args, {
    cwd,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  }).trim();
}
const tool = (name) => join(root, 'node_modules/.bin', name);

const packed = run(root, 'npm', 'pack', '--silent', '--pack-destination', scratch);
const tarball = join(scratch, packed.split('\n').at(-1));
console.log(run(root, tool('publint'), '--strict', tarball));
console.log(
  run(root, tool('attw'), '--format', 'ascii', '--no-emoji', tarball).match(/No problems found/)[0],
);

for (const [name, source] of Object.entries({ tarball, git: `git+${pathToFileURL(root)}` })) {
  const project = join(scratch, name);
  cpSync(join(import.meta.dirname, 'consumer'), project, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  run(project, 'npm', 'install', '--loglevel', 'error', source);
  const installed = readdirSync(join(project, 'node_modules')).filter((one) => one[0] !== '.');
  assert.deepEqual(installed, ['callpost', 'ws']);
  for (const file of ['required.cjs', 'imported.mjs'])
    assert.equal(run(project, 'node', file), 'ok');

  cpSync(join(project, 'typed.ts'), join(project, 'typed.mts'));
  for (const experimental of ['true', 'false']) {
    const flags = [
      '--strict',
      '--target',
      'es2022',
      '--module',
      'node16',
      '--experimentalDecorators',
      experimental,
    ];
    execFileSync(tool('tsc'), [...flags, 'typed.ts', 'typed.mts'], {
      cwd: project,
      stdio: 'inherit',
    });
    for (const file of ['typed.js', 'typed.mjs']) assert.equal(run(project, 'node', file), 'ok');
  }
  console.log(`Installed from ${name}: require, import and both kinds of decorators work.`);
}
