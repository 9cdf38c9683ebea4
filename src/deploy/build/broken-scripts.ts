import { basename } from 'node:path';
import { shellJoin, shellQuote } from '../../lib/text/shell.ts';
import { workingFolder } from '../../state/paths.ts';
import { appScript } from '../as-app/app-user.ts';
import type { Change } from '../change/change.ts';
import { HEROKUS_FOLDER } from './source/heroku.ts';
import type { Source } from './source/source.ts';
import workTree from './work-tree.sh?raw';

const MAX_SCRIPTS = 500;
const MAX_NAMED = 10;
const SHELL_SCRIPT = /\.(ba)?sh$|(^|\/)(\.profile|gradlew|mvnw|p(re|ost)_compile)$/;

/** Names the scripts that cannot run as they are. The shell's own words for these faults mislead. */
export async function warnOfBrokenScripts(
  { app, report }: Change,
  { tree, procfile, chosen }: Source,
  build: number,
): Promise<void> {
  const manifest = (await tree.texts((path) => path === 'package.json')).get('package.json') ?? '';
  const commands = procfile.processes.map(({ command }) => command);
  const isNamed = (path: string): boolean =>
    [manifest, ...commands].some((text) => text.includes(basename(path)));
  const files = tree.entries((path) => !path.includes('node_modules/')).filter(({ kind }) => kind === 'file');
  const programs = commands.map((command) => /^(?:exec )?(?:\.\/|(?=\S*\/))(\S+)/.exec(command)?.[1]);

  const [inApp] = chosen ? [] : procfile.processes.filter(({ command }) => HEROKUS_FOLDER.test(command));
  if (inApp)
    report.warn(
      `${inApp.name} names /app, which is the app's folder on Heroku and Dokku. Here each build has its own, in which every command starts: write $PWD or a relative path.`,
    );

  for (const { path } of files.filter((file) => !file.executable && programs.includes(file.path))) {
    const quoted = shellQuote(tree.fullPath(path));
    report.warn(
      `${path} is not executable. Run this, then commit: chmod +x ${quoted} && git add --chmod=+x ${quoted}`,
    );
  }

  const scripts = files
    .filter(({ path, executable }) => SHELL_SCRIPT.test(path) || executable || programs.includes(path))
    .map(({ path }) => path)
    .sort((one, other) => Number(isNamed(other)) - Number(isNamed(one)))
    .slice(0, MAX_SCRIPTS);
  if (scripts.length === 0) return;
  const folder = workingFolder(app.paths, { id: build, appDir: tree.folder });
  const found = (await appScript(app, workTree, 'list_windows_ends', folder, ...scripts))
    .split('\0')
    .filter(Boolean);
  if (found.length === 0) return;
  const named = found.slice(0, MAX_NAMED).map((path) => tree.fullPath(path));
  const patterns = named.map((path) => `/${path.replace(/\s/g, '?')}`);
  const fix = [
    `printf '\\n%s text eol=lf\\n' ${shellJoin(patterns)} >>.gitattributes`,
    'git add .gitattributes',
    `git add --renormalize ${shellJoin(named)}`,
  ];
  report.warn(
    `${named.join(', ')} ${named.length > 1 ? 'have' : 'has'} Windows line ends (CRLF), which Linux takes as part of ` +
      `each command. Run this at the top of the repo, then commit:\n  ${fix.join(' && ')}`,
  );
}
