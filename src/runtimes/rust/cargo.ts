import { posix } from 'node:path';
import { readToml, tableAt } from '../../host/git/tool-files.ts';
import type { Tree } from '../../host/git/tree.ts';
import { compareVersions } from '../../lib/text/version.ts';
import {
  atLeast,
  matchIn,
  namedVersion,
  NO_VERSION,
  pinned,
  upwards,
  type Wanted,
} from '../versions/wanted.ts';

/** The first Rust that reads each. */
const EDITIONS: Partial<Record<string, string>> = { '2021': '1.56', '2024': '1.85' };
const LOCK_FORMAT_4 = '1.78';

const textsIn = (value: unknown): string[] => [value].flat().filter((one) => typeof one === 'string');

async function channelOf(tree: Tree): Promise<Wanted | undefined> {
  for (const folder of upwards(tree))
    for (const file of ['rust-toolchain', 'rust-toolchain.toml'].filter((name) => folder.has(name))) {
      // The older file may hold only the channel.
      const bare = await matchIn(folder, file, /^\s*([\w.-]+)\s*$/);
      const [text] = bare ? [bare.text] : textsIn(tableAt(await readToml(folder, file), 'toolchain').channel);
      if (text) return pinned({ text, source: folder.fullPath(file) });
    }
  const named = await namedVersion(tree, 'rust');
  return named && pinned(named);
}

export async function wantedRust(tree: Tree): Promise<Wanted | undefined> {
  const channel = await channelOf(tree);
  // A stable Rust builds much of what was written for a nightly one.
  if (channel) return channel.range === NO_VERSION ? { ...channel, near: '*', isLatest: true } : channel;
  const manifest = await readToml(tree, 'Cargo.toml');
  const tables = [tableAt(manifest, 'package'), tableAt(manifest, 'workspace', 'package')];
  const source = tree.fullPath('Cargo.toml');
  const lock = await matchIn(tree, 'Cargo.lock', /^version = (4)$/m);
  const [oldest] = [
    ...tables.flatMap((table) => textsIn(table['rust-version'])),
    ...tables.flatMap((table) => textsIn(table.edition).flatMap((edition) => textsIn(EDITIONS[edition]))),
  ]
    .filter((text) => /^\d+(\.\d+){1,2}$/.test(text))
    .map((text) => ({ text, source }))
    .concat(lock ? [{ ...lock, text: LOCK_FORMAT_4 }] : [])
    .sort((one, other) => compareVersions(other.text, one.text));
  return oldest && atLeast(oldest);
}

async function programsOfPackage(tree: Tree, folder: string): Promise<string[]> {
  const manifest = await readToml(tree, posix.join(folder, 'Cargo.toml'));
  const own = tableAt(manifest, 'package');
  const declared = [manifest?.bin ?? []].flat().map((bin) => tableAt(bin));
  if (own['default-run']) return textsIn(own['default-run']);
  const prefix = posix.join(folder, 'src/');
  const found = tree
    .entries((path) => path.startsWith(prefix) && own.autobins !== false)
    .map(({ path }) => path.slice(prefix.length))
    .filter((path) => !declared.some((bin) => bin.path === `src/${path}`))
    .map((path) => (path === 'main.rs' ? own.name : /^bin\/([^/]+?)(\/main)?\.rs$/.exec(path)?.[1]));
  return textsIn([...declared.map(({ name }) => name), ...found]);
}

/** The names of the programs of a package, or of all members of a workspace. */
export async function programsOf(tree: Tree): Promise<string[]> {
  const { members, exclude } = tableAt(await readToml(tree, 'Cargo.toml'), 'workspace');
  const patterns = (value: unknown): string[] =>
    textsIn(value).map((one) => posix.normalize(one).replace(/\/$/, ''));
  const { default: picomatch } = await import('picomatch');
  const isMember = picomatch(patterns(members), { ignore: patterns(exclude) });
  const folders = tree
    .entries((path) => posix.basename(path) === 'Cargo.toml')
    .map(({ path }) => posix.dirname(path))
    .filter((folder) => folder === '.' || isMember(folder));
  return [...new Set((await Promise.all(folders.map((folder) => programsOfPackage(tree, folder)))).flat())];
}
