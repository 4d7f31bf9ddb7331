// Lets Node require TypeScript, from a cache. The compiler runs in a process of its own: in this one,
// its heap would slow each full collection that a leak check forces.
const { execFileSync } = require('node:child_process');
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const { SourceMap } = require('node:module');
const { dirname, join, relative } = require('node:path');

const root = join(__dirname, '../..');
const FOLDERS = [
  'core',
  'examples',
  'integrations',
  'interceptors',
  'stores',
  'test',
  'transports',
];

const hash = (...parts) => createHash('sha256').update(parts.join('\0')).digest('hex');
const read = (file) => fs.readFileSync(file, 'utf8');
const settings = hash(
  ...[__filename, join(root, 'tsconfig.json'), require.resolve('typescript/package.json')].map(
    read,
  ),
);
const entryOf = (file, source) =>
  join(root, '.build/compiled', `${hash(settings, file, source)}.js`);

/** Compiles these files and every other that is not in the cache, since the compiler is slow to start. */
function compile(files) {
  const all = FOLDERS.flatMap((folder) =>
    fs
      .readdirSync(join(root, folder), { recursive: true })
      .map((file) => join(root, folder, file))
      .filter((file) => /(?<!\.d)\.ts$/.test(file) && !/node_modules/.test(relative(root, file))),
  );
  for (const file of [...files, join(root, 'index.ts'), ...all]) {
    const source = read(file);
    const entry = entryOf(file, source);
    if (fs.existsSync(entry)) continue;
    fs.mkdirSync(dirname(entry), { recursive: true });
    // Renamed into place, so that no other process reads half of it.
    fs.writeFileSync(`${entry}.${process.pid}`, transpile(file, source));
    fs.renameSync(`${entry}.${process.pid}`, entry);
  }
}

function transpile(fileName, source) {
  const ts = require('typescript');
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), read);
  const { outputText, diagnostics } = ts.transpileModule(source, {
    fileName,
    reportDiagnostics: true,
    compilerOptions: { ...config.compilerOptions, inlineSourceMap: true, inlineSources: true },
  });
  if (diagnostics.length === 0) return outputText;
  // Thrown on load, so that a broken file fails only what requires it.
  const text = ts.formatDiagnostics(diagnostics, {
    getCurrentDirectory: () => root,
    getCanonicalFileName: (name) => name,
    getNewLine: () => '\n',
  });
  return `throw new SyntaxError(${JSON.stringify(text)});`;
}

/** The source map of each loaded file, as base64. */
const maps = new Map();
const frames = new Map();

/**
 * A stack frame, with its place in the source. Node's own mapping keeps each map that it has decoded,
 * which makes a quarter of the objects that a full collection visits.
 */
function inSource(site) {
  const [frame, encoded] = [String(site), maps.get(site.getFileName())];
  if (!encoded) return frame;
  if (!frames.has(frame)) {
    const map = new SourceMap(JSON.parse(Buffer.from(encoded, 'base64')));
    const { originalLine, originalColumn } = map.findEntry(
      site.getLineNumber() - 1,
      site.getColumnNumber() - 1,
    );
    const place = originalLine === undefined ? '$&' : `:${originalLine + 1}:${originalColumn + 1}`;
    frames.set(frame, frame.replace(/:\d+:\d+(?=\)?$)/, place));
  }
  return frames.get(frame);
}

if (require.main === module) {
  compile(process.argv.slice(2));
} else {
  const format = Error.prepareStackTrace;
  Error.prepareStackTrace = (error, sites) => format(error, sites.map(inSource));
  require.extensions['.ts'] = (loading, file) => {
    const entry = entryOf(file, read(file));
    if (!fs.existsSync(entry)) execFileSync(process.execPath, [__filename, file]);
    const code = read(entry);
    maps.set(file, code.split('//# sourceMappingURL=data:application/json;base64,')[1]);
    loading._compile(code, file);
  };
}
