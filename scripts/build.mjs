// Builds dist/, with one set of types for three forms of the code. Node takes longer to find and load a
// file than to compile it, so it gets a few chunks: as ESM in dist/node, and as CommonJS. Bundlers get
// one ESM file for each source file, since they drop unused files more surely than unused code.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join, posix, resolve } from 'node:path';
import { build, transform } from 'esbuild';
import { rollup } from 'rollup';

const PRELOAD = 'transports/electron/preload.ts';
const STAMP = '.build/dist.stamp';

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((file) => join(folder, file))
    .filter((file) => statSync(file).isFile());

const inputs = ['core', 'integrations', 'interceptors', 'stores', 'transports']
  .flatMap(filesIn)
  .concat('index.ts');

function hashOf(files) {
  const hash = createHash('sha256');
  for (const file of files) hash.update(`${file}\0`).update(readFileSync(file));
  return hash.digest('hex');
}

// npm's record of what is installed stands for the tools, and for the types of dependencies.
const settings = [
  'scripts/build.mjs',
  'package.json',
  'tsconfig.json',
  'node_modules/.package-lock.json',
];
const hashOfInputs = hashOf([...settings.filter(existsSync), ...inputs]);
const fingerprint = () => `${hashOfInputs} ${hashOf(filesIn('dist'))}`;

// Nothing is built if the inputs and dist/ are as the last build that passed left them.
if ([STAMP, 'dist'].every(existsSync) && readFileSync(STAMP, 'utf8') === fingerprint())
  process.exit();

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.values(exports)
  .flatMap((entry) => [entry.import?.default, entry.import?.browser, entry.import?.workerd])
  .flatMap((file) => /^\.\/dist\/(.+)\.mjs$/.exec(file)?.[1] ?? []);

const tsconfigRaw = readFileSync('tsconfig.json', 'utf8');
const typescript = {
  name: 'typescript',
  resolveId(path, importer) {
    if (!importer) return resolve(path);
    if (!path.startsWith('.')) return { id: path, external: true, moduleSideEffects: false };
    const base = resolve(dirname(importer), path);
    return [`${base}.ts`, join(base, 'index.ts')].find(existsSync);
  },
  transform: async (source) =>
    (await transform(source, { loader: 'ts', target: 'es2022', tsconfigRaw })).code,
};

// Too small for chunks of their own, and loaded by every sender that has a URL.
const SMALL =
  /transports.(credentials|http-status|websocket.(handshake|standard-(client|link)))\.ts$/;

/** All that the main entry loads is one chunk, as nearly every program loads all of it. */
function isInCore(id, { getModuleInfo }) {
  const isUnderMain = (one) =>
    one === resolve('index.ts') || getModuleInfo(one).importers.some(isUnderMain);
  const { isEntry, isExternal } = getModuleInfo(id);
  return !isEntry && !isExternal && (SMALL.test(id) || isUnderMain(id));
}

// Node scans each CommonJS file that ESM imports, and the ESM entry of ws imports eight. This one
// file in between halves the time to load it.
const WS_SHIM = `const ws = require('ws');
exports.Sender = ws.Sender;
exports.WebSocket = ws.WebSocket;
exports.WebSocketServer = ws.WebSocketServer;
`;
const throughShim = {
  name: 'ws',
  renderChunk(code, { fileName }) {
    const path = posix.relative(posix.dirname(fileName), 'chunks/ws.cjs');
    return code.replace("from 'ws';", `from './${path}';`);
  },
  generateBundle() {
    this.emitFile({ type: 'asset', fileName: 'chunks/ws.cjs', source: WS_SHIM });
  },
};

rmSync('dist', { recursive: true, force: true });
// Rollup, since esbuild cannot split CommonJS, and exports through getters that cost on every call.
const bundle = await rollup({
  input: Object.fromEntries(entries.map((entry) => [entry, `${entry}.ts`])),
  plugins: [typescript],
  treeshake: { moduleSideEffects: false },
});
const inChunks = (extension) => ({
  entryFileNames: `[name].${extension}`,
  chunkFileNames: `chunks/[name].${extension}`,
  manualChunks: (id, graph) => (isInCore(id, graph) ? 'core' : undefined),
});
for (const output of [
  { dir: 'dist', preserveModules: true, entryFileNames: '[name].mjs' },
  { dir: 'dist/node', plugins: [throughShim], ...inChunks('mjs') },
  { dir: 'dist', format: 'cjs', esModule: true, ...inChunks('js') },
]) {
  const plainly = { hoistTransitiveImports: false, minifyInternalExports: false };
  await bundle.write({ generatedCode: 'es2015', ...plainly, ...output });
}
// A sandboxed preload can require nothing but Electron.
await build({
  entryPoints: [PRELOAD],
  outdir: 'dist',
  outbase: '.',
  bundle: true,
  platform: 'node',
  target: 'es2022',
  external: ['electron'],
});

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
// `npm run lint` checks the types.
const declarations = [
  '--noEmit',
  'false',
  '--noCheck',
  '--declaration',
  '--emitDeclarationOnly',
  '--outDir',
  'dist',
];
execFileSync(process.execPath, [tsc, ...declarations], { stdio: 'inherit' });

for (const types of Object.values(exports).flatMap((entry) => entry.import?.types ?? [])) {
  writeFileSync(types, `export * from './${basename(types, '.d.mts')}.js';\n`);
}

mkdirSync(dirname(STAMP), { recursive: true });
writeFileSync(STAMP, fingerprint());
