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

const PURE = forbid('A plan is worked out from its arguments alone.', [
  { regex: String.raw`^node:(?!path$)|/(system|host|as-app|change|interfaces|runners|rollout|podman|run)/` },
  {
    regex: String.raw`/nginx/(?!routing|directives)|/state/(?!(names|app|cluster|containers|instances|paths|releases)\.ts)`,
  },
  {
    regex: 'state/(app|instances|releases)',
    allowImportNamePattern: '^(is[A-Z].*|without|persistedPaths|webType|runningTypes|profileLines)$',
  },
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
  {
    files: ['src/**/*.ts'],
    ignores: ['src/deploy/recovery/take-app.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector:
            'MemberExpression[property.name="lock"], MemberExpression[property.value="lock"], ObjectPattern > Property[key.name="lock"]',
          message: "Only takeApp takes an app's lock, since whoever holds it must first recover the app.",
        },
      ],
    },
  },
  { files: ['src/**/plan/*.ts'], rules: PURE },
  {
    files: ['src/{deploy/{cron,rollout,recovery,flows},server/{chores,doctor}}/**'],
    rules: forbid('Only a runner knows how a process is started.', [
      { regex: 'folder-runner|as-app/(launch-script|lifeline)' },
    ]),
  },
);
