import { posix } from 'node:path';
import { PaasError } from '../../lib/errors.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { MAX_PATH_BYTES } from '../../lib/text/paths.ts';
import { assertFileSize, decodeText, MAX_FILE_BYTES } from '../../lib/text/user-file.ts';
import { unreadable } from './damage.ts';
import { gitCommand } from './repo.ts';

export interface TreeEntry {
  path: string;
  kind: 'file' | 'link' | 'submodule';
  object: string;
  size: number;
  executable: boolean;
}

const MAX_LINK_HOPS = 8;
const SMALL_BYTES = 16_384;
const MAX_READ_AHEAD = 50;

export const brokenLink = (path: string): PaasError =>
  new PaasError(`${path} is a link to a file that this commit does not have`, 'Commit the file.');

/** The files of a commit. They are read from git, so paas never has to trust a folder that an app can write to. */
export class Tree {
  private constructor(
    /** The repo, or for a tree of files on disk, a function that reads one. */
    private readonly repo: string | ((object: string) => Buffer),
    private readonly all: Map<string, TreeEntry>,
    private readonly blobs: Map<string, Buffer>,
    readonly folder: string,
  ) {}

  static async read(repo: string, commit: string): Promise<Tree> {
    const { status, stdout, stderr } = await tryExec(gitCommand(repo, 'ls-tree', '-r', '-z', '-l', commit));
    if (status !== 0) throw unreadable(repo, `the commit: ${stderr.split('\n')[0]}`);
    const listing = stdout.toString();
    const all = new Map<string, TreeEntry>();
    for (const [, mode, object = '', size, path = ''] of listing.matchAll(
      /(\d+) \w+ (\w+) +(\S+)\t([^\0]+)\0/g,
    )) {
      const kind = mode === '160000' ? 'submodule' : mode === '120000' ? 'link' : 'file';
      all.set(path, { path, kind, object, size: Number(size), executable: mode === '100755' });
    }
    return new Tree(repo, all, new Map(), '');
  }

  /** Files that are not committed yet. */
  static of(entries: TreeEntry[], read: (object: string) => Buffer): Tree {
    return new Tree(read, new Map(entries.map((entry) => [entry.path, entry])), new Map(), '');
  }

  /** The same commit, with paths relative to `folder`. */
  within(folder: string): this {
    return new Tree(this.repo, this.all, this.blobs, folder) as this;
  }

  /** The path from the top of the repo. */
  fullPath(path: string): string {
    return posix.join(this.folder, path);
  }

  has(path: string): boolean {
    return this.all.has(this.fullPath(path));
  }

  entries(keep: (path: string) => boolean = () => true): TreeEntry[] {
    const prefix = this.folder && `${this.folder}/`;
    const found: TreeEntry[] = [];
    for (const entry of this.all.values()) {
      const path = entry.path.slice(prefix.length);
      if (entry.path.startsWith(prefix) && keep(path)) found.push({ ...entry, path });
    }
    return found;
  }

  /** The files and folders directly in this one. */
  names(): string[] {
    return [...new Set(this.entries().map(({ path }) => path.split('/')[0] ?? ''))];
  }

  /** The first lines of a file of any size. */
  async head(path: string): Promise<string> {
    const object = this.all.get(this.fullPath(path))?.object;
    if (!object) return '';
    if (typeof this.repo !== 'string') return this.repo(object).toString('utf8', 0, 1000);
    return (
      await tryExec([
        'sh',
        '-c',
        '"$@" | head -c 1000',
        'sh',
        ...gitCommand(this.repo, 'cat-file', 'blob', object),
      ])
    ).stdout.toString();
  }

  /** Changes exactly when one of the chosen files does. */
  fingerprint(keep: (path: string) => boolean): string[] {
    return this.entries(keep).map(({ path, object }) => `${path}:${object}`);
  }

  /** A small file's bytes, following links that stay inside the commit. */
  async bytes(path: string): Promise<Buffer | undefined> {
    let entry = this.all.get(this.fullPath(path));
    for (let hops = 0; entry && entry.kind !== 'submodule' && hops < MAX_LINK_HOPS; hops++) {
      assertFileSize(entry.path, entry.size);
      const content = await this.blob(entry.object);
      if (entry.kind === 'file') return content;
      entry = this.all.get(posix.join(posix.dirname(entry.path), content.toString()));
    }
    if (!this.has(path)) return undefined;
    throw brokenLink(this.fullPath(path));
  }

  /** Starting git costs more than reading, so the folder's other small files come along. */
  private async blob(object: string): Promise<Buffer> {
    if (typeof this.repo !== 'string') return this.repo(object);
    if (!this.blobs.has(object)) {
      const likely = this.entries((path) => !path.includes('/'))
        .filter(({ size }) => size < SMALL_BYTES)
        .slice(0, MAX_READ_AHEAD);
      await this.load([object, ...likely.map((entry) => entry.object)]);
    }
    const content = this.blobs.get(object);
    if (!content) throw unreadable(this.repo, `the object ${object}`);
    return content;
  }

  private async load(objects: string[]): Promise<void> {
    const input = objects.flatMap((id) => (this.blobs.has(id) ? [] : `${id}\n`)).join('');
    if (!input || typeof this.repo !== 'string') return;
    const { stdout } = await tryExec(gitCommand(this.repo, 'cat-file', '--batch'), { input });
    for (let at = 0; at < stdout.length;) {
      const begin = stdout.indexOf('\n', at) + 1 || stdout.length;
      const [id = '', kind, size = 0] = stdout.toString('latin1', at, begin).split(' ');
      if (kind !== 'blob') break;
      this.blobs.set(id, stdout.subarray(begin, begin + Number(size)));
      at = begin + Number(size) + 1;
    }
  }

  /** The chosen files' text by path, read in one go. Links and files of any unusual size are left out. */
  async texts(keep: (path: string) => boolean): Promise<Map<string, string>> {
    const files = this.entries(keep).filter(({ kind, size }) => kind === 'file' && size <= MAX_FILE_BYTES);
    await this.load(files.map(({ object }) => object));
    const texts = new Map<string, string>();
    for (const { path } of files) texts.set(path, (await this.text(path)) ?? '');
    return texts;
  }

  /** What each link says, by its path. One that is too long to be checked out is left out. */
  async linkTargets(): Promise<Map<string, string>> {
    const links = this.entries().filter(({ kind, size }) => kind === 'link' && size < MAX_PATH_BYTES);
    await this.load(links.map(({ object }) => object));
    const targets = new Map<string, string>();
    for (const { path, object } of links) targets.set(path, (await this.blob(object)).toString());
    return targets;
  }

  async text(path: string): Promise<string | undefined> {
    const bytes = await this.bytes(path);
    return bytes && decodeText(bytes);
  }
}
