// Compiles programs against the built package, in a project of their own, as users do.
import assert from 'node:assert/strict';
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import ts from 'typescript';

const root = join(import.meta.dirname, '../..');
const project = mkdtempSync(join(tmpdir(), 'callpost-types-'));
process.on('exit', () => rmSync(project, { recursive: true, force: true }));
mkdirSync(join(project, 'node_modules/callpost'), { recursive: true });
for (const part of ['dist', 'package.json'])
  cpSync(join(root, part), join(project, 'node_modules/callpost', part), { recursive: true });
for (const name of ['zod', 'valibot', 'electron', '@types'])
  symlinkSync(join(root, 'node_modules', name), join(project, 'node_modules', name));
writeFileSync(join(project, 'package.json'), '{ "type": "module" }');

function compile(name, source, compilerOptions) {
  const file = join(project, name);
  writeFileSync(file, source);
  const { options, errors } = ts.convertCompilerOptionsFromJson(compilerOptions, project);
  const program = ts.createProgram([file], options);
  const problems = [...errors, ...ts.getPreEmitDiagnostics(program)].map(
    ({ file, start, messageText }) => ({
      line: file?.getLineAndCharacterOfPosition(start).line + 1,
      text: ts.flattenDiagnosticMessageText(messageText, '\n'),
    }),
  );
  return { problems, instantiations: program.getInstantiationCount() };
}

const read = (path) => readFileSync(join(root, path), 'utf8');
// With `declaration`, each exported definition must have a type that a library can name.
const STRICT = {
  strict: true,
  skipLibCheck: true,
  declaration: true,
  module: 'node16',
  target: 'es2022',
  types: ['node'],
};

// An error is readable if it names the cause within this many characters.
const LONGEST_ERROR = 1500;
const mistakes = read('test/types/mistakes.ts');
const expected = mistakes.split('\n').flatMap((line, index) => {
  const [, text] = /^ *\/\/ Error: (.+)/.exec(line) ?? [];
  return text ? { line: index + 2, text } : [];
});
for (const experimentalDecorators of [true, false]) {
  const { problems } = compile('mistakes.ts', mistakes, { ...STRICT, experimentalDecorators });
  const isFor = (problem, { line, text }) =>
    problem.line === line && problem.text.includes(text) && problem.text.length <= LONGEST_ERROR;
  const unexpected = problems.filter((problem) => !expected.some((one) => isFor(problem, one)));
  const missing = expected.filter((one) => !problems.some((problem) => isFor(problem, one)));
  assert.ok(
    unexpected.length + missing.length === 0,
    JSON.stringify({ unexpected, missing }, null, 2),
  );
}
console.log(`${expected.length} mistakes are caught, each with a readable error.`);

assert.deepEqual(compile('released.ts', read('test/types/released.ts'), STRICT).problems, []);

// The settings of Vite's React template (create-vite 9.4), without the types of Vite's own client.
const VITE = {
  target: 'es2023',
  lib: ['es2023', 'dom'],
  module: 'esnext',
  types: [],
  skipLibCheck: true,
  moduleResolution: 'bundler',
  allowArbitraryExtensions: true,
  allowImportingTsExtensions: true,
  verbatimModuleSyntax: true,
  moduleDetection: 'force',
  noEmit: true,
  jsx: 'react-jsx',
  noUnusedLocals: true,
  noUnusedParameters: true,
  erasableSyntaxOnly: true,
  noFallthroughCasesInSwitch: true,
};
const [, firstExample] = /^```ts\n(.*?)^```/ms.exec(read('README.md'));
assert.deepEqual(compile('readme.ts', firstExample, VITE).problems, []);
const forPage = {
  bundle: true,
  minify: true,
  format: 'esm',
  tsconfigRaw: { compilerOptions: VITE },
};
buildSync({
  entryPoints: [join(project, 'readme.ts')],
  outfile: join(project, 'page.js'),
  ...forPage,
});
await import(join(project, 'page.js'));

// The compiler's work is counted and not timed, so that the check holds on any machine.
function definitions(count) {
  const each = Array.from({ length: count }, (_, n) => [
    `export const Call${n} = defineCall('call${n}', {
      input: z.object({ id${n}: z.number(), tags: z.array(z.string()).optional() }),
      output: z.object({ name${n}: z.string() }),
      errors: { NotFound },
    });`,
    `handlers.message(Call${n}).handle(({ id${n} }) => ({ name${n}: id${n}.toFixed() }));`,
    `void sender.submit(new Call${n}({ id${n}: 1 })).then(({ name${n} }) => name${n}.trim());`,
  ]);
  const start = `import { Configurator, defineCall, eventSender } from 'callpost';
    import { z } from 'zod';
    export class NotFound extends Error {}
    const [handlers, sender] = [Configurator.receiver(), eventSender('app')];`;
  const { problems, instantiations } = compile('many.ts', [start, ...each.flat()].join('\n'), {
    ...STRICT,
    declaration: false,
  });
  assert.deepEqual(problems, []);
  return instantiations;
}
const startedAt = performance.now();
const instantiations = definitions(500);
const seconds = ((performance.now() - startedAt) / 1000).toFixed(1);
console.log(
  `500 definitions with zod take ${instantiations} instantiations, and took ${seconds} s.`,
);
assert.ok(instantiations < 1_000_000);
