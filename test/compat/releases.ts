import { execFileSync } from 'node:child_process';
import { cpSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { root, scratchFolder } from '../support/programs';

/** The commit of each release. Add a line with every new one. */
const RELEASES = { '1.0.0': 'db7331c' };

/** One build of the package. `load('/bus')` gives its `callpost/bus`, and `load()` its main entry. */
function buildIn(folder, name) {
  const require = createRequire(join(folder, 'package.json'));
  return { name, folder, load: (entry = '') => require(`callpost${entry}`) };
}

export const today = buildIn(root, 'today');

/** Unpacks a commit into `folder`, where it uses this checkout's dependencies. */
function unpack(commit, folder) {
  const archive = join(scratchFolder(), 'source.tar');
  try {
    execFileSync('git', ['archive', '--output', archive, commit], { cwd: root });
  } catch (cause) {
    throw new Error(`This clone lacks the release ${commit}. Run git fetch --unshallow.`, {
      cause,
    });
  }
  execFileSync('tar', ['-xf', archive, '-C', folder]);
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction');
}

function buildRelease([version, commit]) {
  const folder = scratchFolder();
  unpack(commit, folder);
  execFileSync('npm', ['run', '--silent', 'build'], { cwd: folder, stdio: 'inherit' });
  return { ...buildIn(folder, version), commit };
}

export const releases = Object.entries(RELEASES).map(buildRelease);

/** Each release with today's build, in both orders. */
export const pairs = releases.flatMap((release) => [
  [release, today],
  [today, release],
]);

/** A folder with a release's files, in which `callpost` resolves to today's build. */
export function upgraded({ commit }) {
  const folder = scratchFolder();
  unpack(commit, folder);
  for (const part of ['dist', 'package.json'])
    cpSync(join(root, part), join(folder, part), { recursive: true });
  return folder;
}
