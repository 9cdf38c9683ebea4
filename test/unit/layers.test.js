import { existsSync, readdirSync } from 'node:fs';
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
  ['state/port-rules.ts', "import { x } from '../host/git/lfs.ts';", 'state lies below host/git'],
  ['state/port-rules.ts', "import type { X } from '../host/git/lfs.ts';", 'state lies below host/git'],
  ['state/port-rules.ts', "await import('../host/git/lfs.ts');", 'state lies below host/git'],
  ['state/port-rules.ts', "export * from '../host/git/lfs.ts';", 'state lies below host/git'],
  ['state/port-rules.ts', "export type X = import('../host/git/lfs.ts').X;", 'state lies below host/git'],
  ['novel/file.ts', "import { x } from '../lib/errors.ts';", 'novel has no place'],
  ['nginx/render/proxy.ts', "import type { X } from './server.ts';", /proxy.ts → .*server.ts → .*proxy.ts/],
  ['extras/addons/kinds/kind.ts', "import type { X } from './index.ts';", /kind.ts → .*index.ts → .*kind.ts/],
  ['deploy/flows/deploy.ts', "await import('./push.ts');", 'closes a circle'],
  ['server/root/actions.ts', "import { x } from '../../host/git/lfs.ts';", 'Root would run host/git/lfs.ts'],
  ['nginx/render/cache.ts', "import { x } from '../../env/parse.ts';", 'Root would run env/parse.ts'],
  ['deploy/plan/scale.ts', "import { assignPorts } from '../../state/ports.ts';", 'from its arguments alone'],
  ['deploy/plan/scale.ts', "import { readAppState } from '../../state/app.ts';", 'from its arguments alone'],
  ['deploy/plan/scale.ts', "import { existsSync } from 'node:fs';", 'from its arguments alone'],
  ['deploy/flows/run.ts', "import { viaBash } from '../as-app/launch-script.ts';", 'Only a runner'],
  ['deploy/flows/run.ts', "await import('../../extras/sleep/wake.ts');", 'only through wiring.ts'],
  ['commands/ps.ts', "import type { X } from '../extras/addons/records.ts';", 'only through wiring.ts'],
  ['deploy/flows/run.ts', "import { x } from '../../wiring.ts';", 'deploy/flows lies below wiring.ts'],
  ['extras/containers/setup.ts', "import { x } from '../cluster/nodes.ts';", 'lies below extras/cluster'],
  ['server/chores/prune.ts', 'export const x = (app: App): string => app.paths.lock;', 'Only takeApp'],
  ['extras/sleep/wake.ts', 'export const x = ({ lock }: AppPaths): string => lock;', 'Only takeApp'],
])('the linter refuses in %s: %s', async (file, text, message) => {
  expect((await complaints(file, text)).join('\n')).toMatch(message);
});

test('the linter lets a higher folder import a lower one', async () => {
  expect(await complaints('host/git/lfs.ts', "import { x } from '../../state/port-rules.ts';")).toEqual([]);
});

const entries = readdirSync(join(PROJECT, 'src'), { recursive: true, withFileTypes: true });

test('every layer exists', () => {
  expect(LAYERS.filter((layer) => !existsSync(join(PROJECT, 'src', layer)))).toEqual([]);
});

test(`no folder but commands has more than ${MOST_FILES} files`, () => {
  const folders = entries.filter((entry) => entry.isFile()).map(({ parentPath }) => parentPath);
  const crowded = new Set(
    folders.filter((one) => folders.filter((other) => other === one).length > MOST_FILES),
  );
  expect([...crowded]).toEqual([join(PROJECT, 'src/commands')]);
});
