import js from '@eslint/js';
import imports from 'eslint-plugin-import-x';
import globals from 'globals';
import ts from 'typescript-eslint';
import noImportCycle from './scripts/no-import-cycle.mjs';

const SOURCE = ['index.ts', '{core,integrations,interceptors,stores,transports}/**/*.ts'];

/** The layers of core, lowest first. A layer imports only from the layers before it. */
const LAYERS = [
  'util',
  'errors',
  'async',
  'messages',
  'codec',
  'pipeline',
  'calls',
  'wire',
  'store',
  'bus',
].map((name) => `core/${name}`);

/** What each folder must not import. */
const FORBIDDEN = {
  core: ['transports', 'interceptors', 'stores', 'integrations', 'index.ts'],
  ...Object.fromEntries(LAYERS.slice(0, -1).map((layer, i) => [layer, LAYERS.slice(i + 1)])),
  interceptors: ['transports', 'stores', 'integrations', 'index.ts'],
  transports: ['interceptors', 'stores', 'integrations', 'index.ts'],
  // The JetStream store shares the NATS transport's subjects.
  stores: ['interceptors', 'integrations', 'index.ts'],
};

export default ts.config(
  { ignores: ['dist', 'coverage', '**/.build', 'core/platform.d.ts'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: { ...globals.node, ...globals.browser, ...globals.mocha } },
    rules: {
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', varsIgnorePattern: '^_' },
      ],
    },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: SOURCE,
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: './tsconfig.json' } },
    plugins: { imports, local: { rules: { 'no-import-cycle': noImportCycle } } },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [imports.createNodeResolver({ extensions: ['.ts', '.js'] })],
    },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      // Whatever a handler throws is passed on as it is.
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
      '@typescript-eslint/only-throw-error': 'off',
      'local/no-import-cycle': 'error',
      'imports/no-restricted-paths': [
        'error',
        { zones: Object.entries(FORBIDDEN).map(([target, from]) => ({ target, from })) },
      ],
    },
  },
);
