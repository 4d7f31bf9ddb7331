import js from '@eslint/js';
import imports from 'eslint-plugin-import-x';
import globals from 'globals';
import ts from 'typescript-eslint';

const SOURCE = ['index.ts', '{core,integrations,interceptors,stores,transports}/**/*.ts'];

/** What each folder must not import. With no-cycle, this keeps imports pointing one way. */
const FORBIDDEN = {
  core: ['transports', 'interceptors', 'index.ts'],
  'core/model': ['core/calls', 'core/wire', 'core/bus', 'core/durable', 'core/injection'],
  'core/injection': ['core/calls', 'core/wire', 'core/bus', 'core/durable'],
  'core/calls': ['core/wire', 'core/bus', 'core/durable'],
  'core/wire': ['core/bus', 'core/durable'],
  'core/durable': ['core/bus'],
  interceptors: ['transports', 'index.ts'],
  transports: ['interceptors', 'index.ts'],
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
    plugins: { imports },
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
      'imports/no-cycle': ['error', { ignoreExternal: true }],
      'imports/no-restricted-paths': [
        'error',
        { zones: Object.entries(FORBIDDEN).map(([target, from]) => ({ target, from })) },
      ],
    },
  },
);
