import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bundle, root, scratchFolder, start } from '../../support/programs';

const binary = (name) => join(__dirname, '../node_modules/.bin', name);
const env = { DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1', NO_COLOR: '1' };

/** A project that has `callpost` installed. */
function newProject() {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules/callpost'));
  writeFileSync(join(folder, 'package.json'), '{ "dependencies": { "callpost": "*" } }');
  return folder;
}

/** Leaves it to the runtime to resolve `callpost`. */
function projectOf(entry) {
  const cwd = newProject();
  const outfile = join(cwd, 'main.mjs');
  bundle(join(__dirname, entry), { format: 'esm', external: ['callpost'], outfile });
  return { cwd, env };
}

async function listening(runtime) {
  const { port } = JSON.parse(await runtime.line(/"port"/));
  return { ...runtime, origin: `http://127.0.0.1:${port}` };
}

export const startBun = () =>
  listening(start(binary('bun'), ['--no-install', 'main.mjs'], projectOf('bun.ts')));

export function startDeno() {
  const flags = ['--allow-net=127.0.0.1', '--allow-env', '--v8-flags=--expose-gc'];
  return listening(start(binary('deno'), ['run', ...flags, 'main.mjs'], projectOf('deno.ts')));
}

/** Bundles as Wrangler does, with nothing of Node. The Worker can reach only loopback. */
export function startWorkerd(entry = 'workerd.ts', define = {}) {
  const cwd = newProject();
  const conditions = ['workerd', 'worker', 'browser'];
  const outfile = join(cwd, 'main.mjs');
  bundle(join(__dirname, entry), {
    format: 'esm',
    platform: 'browser',
    conditions,
    nodePaths: [join(cwd, 'node_modules')],
    define,
    outfile,
  });
  const durableObject = `
    durableObjectNamespaces = [(className = "Suite", uniqueKey = "suite", preventEviction = true)],
    durableObjectStorage = (inMemory = void),
    bindings = [(name = "SUITE", durableObjectNamespace = "Suite")],`;
  const config = `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      v8Flags = ["--expose-gc", "--no-opt", "--no-maglev"],
      sockets = [(name = "http", address = "127.0.0.1:0", service = "main")],
      services = [
        (name = "internet", network = (allow = ["local"])),
        (name = "main", worker = (
          ${entry === 'workerd.ts' ? durableObject : ''}
          modules = [(name = "main.mjs", esModule = embed "main.mjs")],
          compatibilityDate = "2026-01-01",
          compatibilityFlags = ["enable_request_signal"],
        )),
      ],
    );`;
  writeFileSync(join(cwd, 'config.capnp'), config);
  return listening(
    start(binary('workerd'), ['serve', 'config.capnp', '--control-fd=1', '--verbose'], { cwd }),
  );
}
