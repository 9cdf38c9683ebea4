import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Tree, type TreeEntry } from '../host/git/tree.ts';
import { askGit } from './git.ts';

/** The files that a commit of everything in the folder would have. */
export async function treeOnDisk(folder: string): Promise<Tree> {
  const listed = await askGit(folder, 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  const entries = (listed ? listed.split('\0').filter(Boolean) : walk(folder, '')).flatMap(
    (path): TreeEntry[] => {
      const stats = lstatSync(join(folder, path), { throwIfNoEntry: false });
      if (!stats) return [];
      const kind = stats.isSymbolicLink() ? 'link' : stats.isDirectory() ? 'submodule' : 'file';
      return [
        { path, kind, object: join(folder, path), size: stats.size, executable: Boolean(stats.mode & 0o100) },
      ];
    },
  );
  return Tree.of(entries, (file) =>
    lstatSync(file).isSymbolicLink() ? Buffer.from(readlinkSync(file)) : readFileSync(file),
  );
}

function walk(top: string, folder: string): string[] {
  return readdirSync(join(top, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (!entry.isDirectory()) return entry.isFile() || entry.isSymbolicLink() ? path : [];
    return ['.git', 'node_modules'].includes(entry.name) ? [] : walk(top, path);
  });
}
