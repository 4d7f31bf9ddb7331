// An ESLint rule. import-x/no-cycle skips type imports, and a cycle of types is as hard to read as any.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

const importsByFile = new Map();

function resolveImport(from, specifier) {
  const base = resolve(dirname(from), specifier);
  return specifier.startsWith('.') && [`${base}.ts`, `${base}/index.ts`].find(existsSync);
}

function importsOf(file) {
  if (!importsByFile.has(file)) {
    const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'));
    importsByFile.set(
      file,
      importedFiles.flatMap(({ fileName }) => resolveImport(file, fileName) || []),
    );
  }
  return importsByFile.get(file);
}

/** The shortest chain of imports from `start` to `goal`, if there is one. */
function chainOfImports(start, goal) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === goal) return chain;
    for (const next of importsOf(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

export default {
  create(context) {
    const check = (node) => {
      const imported = node.source && resolveImport(context.filename, node.source.value);
      const chain = imported && chainOfImports(imported, context.filename);
      if (!chain) return;
      const files = chain.map((file) => relative(context.cwd, file));
      context.report({ node, message: `Import cycle: ${files.join(' → ')}` });
    };
    return { ImportDeclaration: check, ExportNamedDeclaration: check, ExportAllDeclaration: check };
  },
};
