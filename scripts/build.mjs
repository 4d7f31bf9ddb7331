// Builds dist/: each source file once as ESM and once as CommonJS, and one set of types for both.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import { build } from 'esbuild';

const PRELOAD = 'transports/electron/preload.ts';

const sources = ['core', 'integrations', 'interceptors', 'stores', 'transports']
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file)))
  .filter((file) => file.endsWith('.ts') && !file.endsWith('.d.ts'))
  .concat('index.ts');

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
