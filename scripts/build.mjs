// Builds dist/: each source file once as ESM and once as CommonJS, and one set of types for both.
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
import { basename, dirname, join } from 'node:path';
import { build } from 'esbuild';

const PRELOAD = 'transports/electron/preload.ts';
const STAMP = '.build/dist.stamp';

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((file) => join(folder, file))
    .filter((file) => statSync(file).isFile());

const inputs = ['core', 'integrations', 'interceptors', 'stores', 'transports']
  .flatMap(filesIn)
  .concat('index.ts');
const sources = inputs.filter((file) => file.endsWith('.ts') && !file.endsWith('.d.ts'));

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

/** Leaves each import as an import, with the extension that Node needs. */
const keepImports = (extension) => ({
  name: 'keep-imports',
  setup: (plugin) =>
    plugin.onResolve({ filter: /./ }, ({ kind, path, resolveDir }) => {
      if (kind === 'entry-point') return undefined;
      if (!path.startsWith('.')) return { path, external: true };
      const file = existsSync(join(resolveDir, `${path}.ts`)) ? path : `${path}/index`;
      return { path: file + extension, external: true };
    }),
});

const common = { bundle: true, outdir: 'dist', outbase: '.', target: 'es2022', platform: 'node' };

rmSync('dist', { recursive: true, force: true });
for (const [format, extension] of Object.entries({ esm: '.mjs', cjs: '.js' })) {
  const plugins = [keepImports(extension)];
  await build({
    ...common,
    entryPoints: sources,
    format,
    outExtension: { '.js': extension },
    plugins,
  });
}
// A sandboxed preload can require nothing but Electron.
await build({ ...common, entryPoints: [PRELOAD], format: 'cjs', external: ['electron'] });

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const declarations = [
  '--noEmit',
  'false',
  '--declaration',
  '--emitDeclarationOnly',
  '--outDir',
  'dist',
];
execFileSync(process.execPath, [tsc, ...declarations], { stdio: 'inherit' });

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
for (const types of Object.values(exports).flatMap((entry) => entry.import?.types ?? [])) {
  writeFileSync(types, `export * from './${basename(types, '.d.mts')}.js';\n`);
}

mkdirSync(dirname(STAMP), { recursive: true });
writeFileSync(STAMP, fingerprint());
