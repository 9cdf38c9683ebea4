import { posix } from 'node:path';
import type { Tree } from '../../host/git/tree.ts';
import { shellQuote } from '../../lib/text/shell.ts';
import type { Guess } from '../runtime.ts';
import type { PackageJson } from './package-json.ts';

const NAMES = ['server', 'index', 'app', 'main'];

const usualFiles = (folders: string[], endings: string[]): string[] =>
  folders.flatMap((folder) => NAMES.flatMap((name) => endings.map((ending) => `${folder}${name}.${ending}`)));

/** The file that package.json names, or else the usual ones of the first folder that has any. */
function entriesAmong(
  has: (file: string) => boolean,
  { main, module }: PackageJson,
  program: string,
): Guess[] {
  const endings = ['js', 'mjs', 'cjs', ...(program === 'bun' ? ['ts', 'tsx'] : [])];
  const guess = (file: string, why: string): Guess => ({
    command: `exec ${program} ${shellQuote(file.replace(/^-/, './-'))}`,
    why,
  });
  const named = [main, program === 'bun' ? module : undefined]
    .flatMap((file) => (file ? [posix.normalize(file), posix.normalize(`${file}.js`)] : []))
    .find((file) => has(file) && endings.includes(posix.extname(file).slice(1)));
  if (named) return [guess(named, 'package.json names it')];
  for (const folder of ['', 'dist/', 'build/', 'out/', 'lib/', 'src/']) {
    const files = usualFiles([folder], endings).filter(has);
    if (files.length > 0) return files.map((file) => guess(file, `${file} is the usual entry file`));
  }
  return [];
}

/** With a build script, only the build shows which files there are. */
export function guessEntry(
  tree: Tree,
  manifest: PackageJson,
  program: 'node' | 'bun',
  isBuilt: boolean,
): Guess[] {
  if (!isBuilt) return entriesAmong((file) => tree.has(file), manifest, program);
  return [
    {
      why: 'the usual entry file, among those that the build leaves',
      async afterBuild(builder) {
        const written = await builder.writtenFiles();
        return entriesAmong((file) => tree.has(file) || written.includes(file), manifest, program);
      },
    },
  ];
}
