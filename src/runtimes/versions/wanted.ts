import { posix } from 'node:path';
import { readToml, tableAt, textOf } from '../../host/git/tool-files.ts';
import type { Tree } from '../../host/git/tree.ts';

/** A version that an app asks for. The ranges are those of semver. */
export interface Wanted {
  /** As the user would say it. */
  text: string;
  /** The file or setting that asks for it. */
  source: string;
  range: string;
  /** Within `range`: what to fetch if the server's own does not fit. */
  prefer?: string;
  /** What stands in, with a warning, if nothing within `range` can be had. */
  near?: string;
  /** The newest that there is, rather than any that the server has. */
  isLatest?: boolean;
}

/** A version as it is written in a file. */
export type Named = Pick<Wanted, 'text' | 'source'>;

export const NO_VERSION = '<0.0.0';
const MISE_FILES = ['mise.toml', '.mise.toml', 'mise/config.toml', '.mise/config.toml', '.config/mise.toml'];
export const TOOL_FILES = [...MISE_FILES, '.tool-versions'];

/** `parts` is how many numbers of the version count. */
export function pinned({ text, source }: Named, parts = 3): Wanted {
  if (/^(latest|stable)$/.test(text)) return { text, source, range: '*', isLatest: true };
  if (/^(system|lts)$/.test(text)) return { text, source, range: '*' };
  const numbers = /^v?(\d+(?:\.\d+)*)(?:\.[x*])?$/.exec(text)?.[1]?.split('.').map(Number);
  if (!numbers) return { text, source, range: NO_VERSION };
  const range = numbers.slice(0, parts).join('.');
  return { text, source, range, near: numbers.slice(0, Math.min(parts, 2)).join('.') };
}

export const atLeast = ({ text, source }: Named, prefer?: string): Wanted => ({
  text: `${text} or later`,
  source,
  range: `>=${text}`,
  prefer,
});

/** Requirements of RubyGems and Mix, in which `~> 3.2` allows all of 3 from 3.2 on. */
export function pessimisticRange(requirements: string[]): string {
  const ranges = requirements.map((requirement) => {
    const [, operator = '=', version] =
      /^\s*(~>|[<>!=]=|[<>=])?\s*(\d+(?:\.\d+){0,2})\S*\s*$/.exec(requirement) ?? [];
    if (!version) return NO_VERSION;
    const numbers = version.split('.').map(Number);
    const whole = [...numbers, 0, 0].slice(0, 3).join('.');
    if (operator === '~>')
      return `>=${whole} <=${numbers.slice(0, Math.max(numbers.length - 1, 1)).join('.')}`;
    if (operator === '!=') return '*';
    return operator.startsWith('=') ? numbers.join('.') : operator + whole;
  });
  return ranges.join(' ');
}

/** The app's folder, then each above it: version managers look upwards. */
export function upwards(tree: Tree): Tree[] {
  return tree.folder
    ? [tree, ...upwards(tree.within(posix.dirname(tree.folder).replace(/^\.$/, '')))]
    : [tree];
}

/** What the pattern's first group matches in the file. */
export async function matchIn(tree: Tree, file: string, pattern: RegExp): Promise<Named | undefined> {
  const text = pattern.exec(await textOf(tree, file))?.[1];
  return text ? { text, source: tree.fullPath(file) } : undefined;
}

const USUAL_NAMES: Partial<Record<string, string>> = {
  golang: 'go',
  nodejs: 'node',
  'dotnet-core': 'dotnet',
};

/** The tools of one of `TOOL_FILES`. Of several versions, the first is the one on the PATH. */
export async function toolsIn(tree: Tree, file: string): Promise<Map<string, string>> {
  const listed: [string, unknown][] = file.endsWith('.toml')
    ? Object.entries(tableAt(await readToml(tree, file), 'tools'))
    : Array.from(
        (await textOf(tree, file)).matchAll(/^[ \t]*([^\s#]+)[ \t]+([^\s#]+)/gm),
        ([, name = '', version]) => [name, version],
      );
  return new Map(
    listed.map(([key, value]) => {
      const [first] = [value].flat() as unknown[];
      const name = key.replace(/^core:/, '');
      const version = typeof first === 'object' ? tableAt(first).version : first;
      const text = typeof version === 'string' || typeof version === 'number' ? String(version) : 'latest';
      return [
        Object.hasOwn(USUAL_NAMES, name) ? (USUAL_NAMES[name] ?? name) : name,
        text.replace(/^prefix:/, ''),
      ];
    }),
  );
}

/** From the first of the tool's own files, each of which holds only a version, or else from those of mise and asdf. */
export async function namedVersion(
  tree: Tree,
  tool: string,
  ownFiles: string[] = [],
): Promise<Named | undefined> {
  for (const folder of upwards(tree)) {
    for (const file of ownFiles) {
      const named = await matchIn(folder, file, /^[ \t]*([^\s#]+)/m);
      if (named) return named;
    }
    for (const file of TOOL_FILES.filter((name) => folder.has(name))) {
      const text = (await toolsIn(folder, file)).get(tool);
      if (text) return { text, source: folder.fullPath(file) };
    }
  }
  return undefined;
}

/** The same without what the pattern matches, such as a vendor's name. */
export const without = (named: Named, pattern: RegExp): Named => ({
  ...named,
  text: named.text.replace(pattern, ''),
});
