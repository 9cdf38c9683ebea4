import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ESLint } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, test } from 'vitest';
import { LAYERS } from '../../scripts/lint/layers.js';
import { PROJECT } from '../support/shell.js';

const MOST_FILES = 15;
const eslint = new ESLint({ cwd: PROJECT, overrideConfig: tseslint.configs.disableTypeChecked });

/** What the project's own config says of a file that holds only this text. */
async function complaints(file, text) {
  const [{ messages }] = await eslint.lintText(text, { filePath: join(PROJECT, 'src', file) });
  return messages.flatMap(({ ruleId, message }) => (ruleId?.endsWith('no-unused-vars') ? [] : message));
}

test.each([
  ['state/wall.ts', "import { x } from '../git/lfs.ts';", 'state lies below git'],
  ['state/wall.ts', "import type { X } from '../git/lfs.ts';", 'state lies below git'],
  ['state/wall.ts', "await import('../git/lfs.ts');", 'state lies below git'],
  ['state/wall.ts', "export * from '../git/lfs.ts';", 'state lies below git'],
  ['state/wall.ts', "export type X = import('../git/lfs.ts').X;", 'state lies below git'],
  ['novel/file.ts', "import { x } from '../errors.ts';", 'novel has no place'],
  ['nginx/render/proxy.ts', "import type { X } from './server.ts';", /proxy.ts → .*server.ts → .*proxy.ts/],
  ['addons/kind.ts', "import type { X } from './kinds.ts';", /kind.ts → .*kinds.ts → .*kind.ts/],
  ['flows/deploy.ts', "await import('./push.ts');", 'closes a circle'],
  ['root/actions.ts', "import { x } from '../git/lfs.ts';", 'Root would run git/lfs.ts'],
  ['nginx/render/cache.ts', "import { x } from '../../env/parse.ts';", 'Root would run env/parse.ts'],
  ['plan/scale.ts', "import { assignPorts } from '../state/ports.ts';", 'from its arguments alone'],
  ['plan/scale.ts', "import { readAppState } from '../state/app.ts';", 'from its arguments alone'],
  ['plan/scale.ts', "import { existsSync } from 'node:fs';", 'from its arguments alone'],
  ['flows/run.ts', "import { viaBash } from '../as-app/launch-script.ts';", 'Only a runner'],
])('the linter refuses in %s: %s', async (file, text, message) => {
  expect((await complaints(file, text)).join('\n')).toMatch(message);
});

test('the linter lets a higher folder import a lower one', async () => {
  expect(await complaints('git/lfs.ts', "import { x } from '../state/wall.ts';")).toEqual([]);
});

const entries = readdirSync(join(PROJECT, 'src'), { recursive: true, withFileTypes: true });

test('every layer exists', () => {
  expect(readdirSync(join(PROJECT, 'src')).sort()).toEqual([...LAYERS, 'raw.d.ts'].sort());
});

test(`no folder but commands has more than ${MOST_FILES} files`, () => {
  const folders = entries.filter((entry) => entry.isFile()).map(({ parentPath }) => parentPath);
  const crowded = new Set(
    folders.filter((one) => folders.filter((other) => other === one).length > MOST_FILES),
  );
  expect([...crowded]).toEqual([join(PROJECT, 'src/commands')]);
});
