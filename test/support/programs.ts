import { spawn } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { buildSync } from 'esbuild';

export const root = join(__dirname, '../..');

export function onPath(...names) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin'];
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
}

const mentioned = new Set();

/** A suite that needs a program which npm does not bring. Under CI its absence is a failure. */
export function describeWith(program, howToGet, title, body) {
  if (program) return describe(title, body);
  if (process.env.CI === 'true') {
    return describe(title, () => it('has its program', () => Promise.reject(new Error(howToGet))));
  }
  if (!mentioned.has(howToGet)) console.log(`Skipped: ${howToGet}`);
  mentioned.add(howToGet);
}

const scratch = mkdtempSync(join(tmpdir(), 'callpost-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

/** A new folder that goes when the tests end. */
export function scratchFolder() {
  return mkdtempSync(join(scratch, 'test-'));
}

/** Bundles a test program, so that it starts fast and runs where ts-node cannot. */
export function bundle(entry, options = {}) {
  const outfile = options.outfile ?? join(scratchFolder(), 'program.cjs');
  const defaults = {
    bundle: true,
    keepNames: true,
    platform: 'node',
    target: 'es2022',
    logLevel: 'error',
  };
  buildSync({
    entryPoints: [entry],
    external: ['electron', 'libsql'],
    ...defaults,
    ...options,
    outfile,
  });
  return outfile;
}

/** Starts a process, and reads its output by lines. Node gets this process's flags, as with `fork`. */
export function start(command, args, options = {}) {
  const env = { ...process.env, NODE_PATH: join(root, 'node_modules'), ...options.env };
  const inherited = command === process.execPath ? process.execArgv : [];
  const child = spawn(command, [...inherited, ...args], { cwd: root, ...options, env });
  let errors = '';
  child.stderr.on('data', (chunk) => (errors += chunk));
  child.stdin.on('error', () => {});
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const exited = new Promise((resolve) => child.on('close', resolve));
  return {
    child,
    exited,
    errors: () => errors,
    /** The next line that matches. */
    async line(pattern = /./) {
      for (let line; !(line = await lines.next()).done;)
        if (pattern.test(line.value)) return line.value;
      throw new Error(`${command} ended before it printed ${pattern}:\n${errors}`);
    },
    /** All of the output, once the process has ended well. */
    async output() {
      const all = [];
      for (let line; !(line = await lines.next()).done;) all.push(line.value);
      const code = await exited;
      if (code !== 0)
        throw new Error(`${command} ended with ${code}:\n${all.join('\n')}\n${errors}`);
      return all;
    },
    kill(signal = 'SIGKILL') {
      child.kill(signal);
      return exited;
    },
  };
}
