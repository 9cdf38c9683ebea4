import { join } from 'node:path';
import { appScript, shellCall, wipeAsApp } from '../../../deploy/as-app/app-user.ts';
import { runJob } from '../../../deploy/as-app/lifeline.ts';
import workTreeScript from '../../../deploy/build/work-tree.sh?raw';
import type { Attempt } from '../../../deploy/change/attempt.ts';
import { PathIndex } from '../../../host/git/path-index.ts';
import type { Tree } from '../../../host/git/tree.ts';
import { PaasError } from '../../../lib/errors.ts';
import { tryExec } from '../../../lib/system/exec.ts';
import type { App } from '../../../state/app.ts';
import {
  IGNORE_FILES,
  ignoreFiles,
  isInCommit,
  readFromCommit,
  type Recipe,
  trimmedLines,
  type Written,
} from '../dockerfile/recipe.ts';
import type { Context } from '../dockerfile/scope.ts';
import {
  ignoredBy,
  type Listing,
  type Selection,
  selectPaths,
  withFolders,
} from '../dockerfile/selection.ts';
import { ensureEngine, podmanCommand } from '../podman/engine.ts';
import mountsScript from '../podman/mounts.sh?raw';
import script from './contexts.sh?raw';

const parentFolder = (app: App): string => join(app.paths.containers, 'tmp/contexts');

/** The folders that one build takes files from, beside its own context. */
export class Contexts {
  readonly folders = new Map<string, string>();
  private readonly listings = new Map<string, Listing>();

  constructor(private readonly attempt: Attempt) {}

  /** `own` is the build's context. Returns the name of the new one. */
  async select(selection: Selection, own: { folder: string; ignore: string }): Promise<string> {
    if (selection.sources.length === 0) {
      const [name, folder] = await this.add();
      await appScript(this.attempt.app, '', 'mkdir', '-p', folder);
      return name;
    }
    const root = selection.image ?? own.folder;
    const ignore = selection.image ? '' : own.ignore;
    const key = `${root}\0${ignore}`;
    const listing = this.listings.get(key) ?? (await this.list(root, ignore));
    this.listings.set(key, listing);
    const paths = selectPaths(listing, selection).map((path) => `./${path}\0`);
    const [name, folder] = await this.add();
    const { mode = '', checksum = '' } = selection;
    await this.amongFiles(root, ['copy_files', folder, mode, checksum], paths.join(''));
    return name;
  }

  /** A folder of the checkout, without what its own .dockerignore names. Returns the name of the new context. */
  async copy(checkout: string, folder: string): Promise<string> {
    const ignore = await this.readFirst(checkout, [join(folder, '.dockerignore')]);
    return this.select(
      { sources: ['.'] },
      { folder: join(checkout, folder), ignore: trimmedLines(ignore ?? '') },
    );
  }

  /** `url` may end in `#REVISION:FOLDER`. Returns the name of the new context. */
  async clone(url: string, keepsGitFolder = false): Promise<string> {
    const { app, report, signal } = this.attempt;
    const [, address = '', revision, inner = ''] = /^([^#]*)(?:#([^:]*)(?::(.*))?)?$/s.exec(url) ?? [];
    const [name, folder] = await this.add();
    const shown = url.replace(/\/\/[^/@]*@/, '//');
    report.step(`Fetching ${shown}`);
    const args = [
      folder,
      address.replace(/^(?=github\.com\/)/, 'https://'),
      revision || 'HEAD',
      inner,
      keepsGitFolder ? 'yes' : '',
    ];
    const argv = shellCall(`${workTreeScript}\n${script}`, 'clone_context', ...args);
    const invocation = { argv, folder: '/', environment: { HOME: app.paths.home } };
    if ((await runJob(app, 'build', invocation, report.write, signal)) !== 0)
      throw new PaasError(
        `${shown} could not be fetched`,
        'The server must be able to clone it without a password.',
      );
    return name;
  }

  /** Whether podman 5 would copy less than all of it, since it obeys an ignore file at the top of any context. */
  async hidesFiles(name: string): Promise<boolean> {
    const folder = this.folders.get(name) ?? '';
    const ignore = await this.readFirst(folder, IGNORE_FILES);
    if (!ignore) return false;
    const listing = await this.list(folder, '');
    return [...listing.keys()].some(ignoredBy(trimmedLines(ignore)));
  }

  /** Returns the steps that make an image of all its files. The context is of no other use after that. */
  async stepsOfImage(name: string): Promise<string> {
    await appScript(this.attempt.app, script, 'nest_files', this.folders.get(name) ?? '');
    return `FROM scratch AS files\nCOPY --from=${name} files/ /\n`;
  }

  /** For a recipe whose context is a git URL. */
  async cloneWithDockerfile(recipe: Recipe): Promise<Written & { folder: string }> {
    const folder = this.folders.get(await this.clone(recipe.url ?? '')) ?? '';
    const commit = await appScript(this.attempt.app, '', 'cat', `${folder}.commit`);
    const missing = new PaasError(
      `that repo has no ${recipe.file}`,
      'Correct the folder after the #, or dockerfile.',
    );
    return { ...(await this.readFromDisk(folder, recipe, () => commit, missing)), folder };
  }

  /** The commit does not show the files of a submodule, so those are read from the checkout. */
  async readFromRepo(top: Tree, checkout: string, recipe: Recipe): Promise<Written> {
    const index = await PathIndex.of(top);
    const written = await readFromCommit(top, recipe, this.attempt.report.warn);
    if (!index.submoduleOf(recipe.context) && (await isInCommit(top, recipe))) return written;
    const missing = new PaasError(`there is no ${recipe.file}, also not in a submodule`, 'Correct the path.');
    return this.readFromDisk(checkout, recipe, written.context.fingerprint, missing);
  }

  private async readFromDisk(
    root: string,
    recipe: Recipe,
    fingerprint: Context['fingerprint'],
    missing: PaasError,
  ): Promise<Written> {
    const text =
      recipe.text ??
      (await this.readFirst(root, [recipe.file]))?.replace(/^\uFEFF/, '').replaceAll('\r\n', '\n');
    if (text === undefined) throw missing;
    // BuildKit takes a git URL whole.
    const ignore = recipe.url ? '' : trimmedLines((await this.readFirst(root, ignoreFiles(recipe))) ?? '');
    return {
      text,
      ignore,
      context: { fingerprint, hasIgnoredFiles: () => ignore !== '', mayMatch: () => true },
    };
  }

  private readFirst(root: string, paths: string[]): Promise<string | undefined> {
    return appScript(this.attempt.app, script, 'read_first', root, ...paths).catch(() => undefined);
  }

  async remove(): Promise<void> {
    if (this.folders.size > 0) await wipeAsApp(this.attempt.app, parentFolder(this.attempt.app));
  }

  private async add(): Promise<[name: string, folder: string]> {
    const { app } = this.attempt;
    // At an app's first build, this makes the folder above them.
    await ensureEngine(app);
    // A build that was killed may have left some.
    if (this.folders.size === 0) await wipeAsApp(app, parentFolder(app));
    const name = `paas-files-${this.folders.size + 1}`;
    const folder = join(parentFolder(app), name);
    this.folders.set(name, folder);
    return [name, folder];
  }

  private async list(root: string, ignore: string): Promise<Listing> {
    const fields = (await this.amongFiles(root, ['list_files'])).toString().split('\0');
    const isIgnored = ignoredBy(ignore);
    const listing: Listing = new Map();
    for (let at = 0; at + 1 < fields.length; at += 2) {
      const [path = '', target] = fields.slice(at, at + 2);
      if (!isIgnored(path))
        for (const one of withFolders(path)) listing.set(one, (one === path && target) || undefined);
    }
    return listing;
  }

  private async amongFiles(root: string, call: string[], input?: string): Promise<Buffer> {
    const { app, signal } = this.attempt;
    await ensureEngine(app);
    const inside = shellCall(script, 'among_files', root, ...call);
    const argv = podmanCommand(app, { script: mountsScript, call: ['in_engine', ...inside] });
    const { status, stdout, stderr } = await tryExec(argv, { cwd: '/', input, signal });
    if (status !== 0) throw new PaasError(`cannot copy the files: ${stderr.split('\n').at(-1)}`);
    return stdout;
  }
}
