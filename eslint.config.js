import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const forbidImportsFrom = (...folders) => ({
  'no-restricted-imports': ['error', { patterns: folders.map((folder) => `**/${folder}/*`) }],
});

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
  // Imports point one way: commands, then the flows, then everything else.
  { files: ['src/{deploy,setup,serve,client,doctor,maintain}/**'], rules: forbidImportsFrom('commands') },
  {
    files: ['src/**'],
    ignores: ['src/{commands,deploy,setup,serve,client,doctor,maintain}/**'],
    rules: forbidImportsFrom('commands', 'deploy', 'setup', 'serve', 'client', 'doctor', 'maintain'),
  },
);
