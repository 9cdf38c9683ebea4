import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import imports from './scripts/lint/import-rules.js';

const forbid = (message, patterns) => ({
  'no-restricted-imports': [
    'error',
    { patterns: patterns.map((pattern) => ({ ...pattern, message, allowTypeImports: true })) },
  ],
});

/** `top` leads from the file to src/. */
const pure = (top) =>
  forbid('A plan is worked out from its arguments alone.', [
    {
      regex: String.raw`^node:(?!path$)|^${top.replaceAll('.', '\\.')}(?!errors|text/|env/|nginx/(routing|directives)|state/(names|app|cluster|containers|instances|paths|releases)\.ts)`,
    },
    { regex: 'state/(app|instances|releases)', allowImportNames: ['persistedPaths', 'isWeb', 'webType'] },
  ]);

export default tseslint.config(
  { ignores: ['dist'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.cjs', 'examples/**'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['bin/**/*.ts', 'src/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/switch-exhaustiveness-check': 'error',
    },
  },
  {
    files: ['src/**/*.ts'],
    plugins: { imports },
    rules: { 'imports/layers': 'error', 'imports/no-circles': 'error', 'imports/run-by-root': 'error' },
  },
  { files: ['src/plan/*.ts'], rules: pure('../') },
  { files: ['src/plan/*/*.ts'], rules: pure('../../') },
  {
    files: ['src/{cron,rollout,flows,maintain,doctor}/**'],
    rules: forbid('Only a runner knows how a process is started.', [
      { regex: 'as-app/(folder-runner|launch-script|lifeline|containers/(runner|run-call)|cluster/runner)' },
    ]),
  },
);
