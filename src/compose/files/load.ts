import { posix } from 'node:path';
import { FileError } from '../../errors.ts';
import type { Tree } from '../../git/tree.ts';
import type { Variables } from '../../state/names.ts';
import { isWithin } from '../../text/paths.ts';
import { didYouMean } from '../../text/suggest.ts';
import { readUserFile, type Warn } from '../../text/user-file.ts';
import { parseComposeEnv } from './env-file.ts';
import { merge } from './merge.ts';
import {
  child,
  entriesOf,
  isMap,
  itemsOf,
  leavesTheApp,
  mistake,
  type Node,
  type Scope,
  textAt,
  textOf,
} from './node.ts';
import { parseYaml } from './yaml.ts';

const MAX_DEPTH = 20;

/** All that the meaning of a Compose file depends on. */
export interface ComposeInputs {
  top: Tree;
  /** From the top of the repo. */
  files: string[];
  profiles: string[];
  /** What paas sets. .env overrides it. */
  provided: Variables;
  /** ENV, add-ons and config, which override .env. */
  own: Variables;
  /** Paths of the repo that have been lasting folders, and so stay that. */
  folders: string[];
  webService?: string;
  /** For what depends on config. */
  warn: Warn;
  /** For what only the files say. */
  note: Warn;
}

/** From the top of the repo, which is the empty path. */
export function repoPath(
  node: Node,
  written: string = textOf(node),
  from: string = node.scope.folder,
): string {
  const path = posix.join(from, written).replace(/^\.\/?$|\/$/, '');
  if (/^[/~]|^[A-Za-z]:[\\/]/.test(written) || isWithin('..', path))
    throw leavesTheApp(node, `the path ${written}`, 'Use one that is in the repo.');
  return path;
}

const folderOf = (file: string): string => posix.dirname(file).replace(/^\.$/, '');

class Loader {
  constructor(private readonly inputs: ComposeInputs) {}

  /** Each file overrides those before it. */
  async project(
    files: string[],
    folder: string,
    envFiles: string[],
    outer: Variables,
    depth: number,
  ): Promise<Node> {
    const { top, provided, warn } = this.inputs;
    let variables = provided;
    for (const file of envFiles) {
      const text = (await readUserFile(top, file, warn)) ?? '';
      variables = { ...variables, ...parseComposeEnv({ file, variables: outer, warn }, text) };
    }
    variables = { ...variables, ...outer };
    let project: Node | undefined;
    for (const file of files)
      for (const document of await this.documents({ file, folder, variables, warn })) {
        const whole = await this.withExtended(document, depth);
        for (const item of itemsOf(child(document, 'include')))
          project = merge(project, await this.included(item, depth));
        project = merge(project, whole);
      }
    if (!project)
      throw new FileError(files[0] ?? '', 1, 'the file is empty', 'Start it with the line services:');
    return project;
  }

  private async documents(scope: Scope): Promise<Node[]> {
    return parseYaml(scope, (await readUserFile(this.inputs.top, scope.file, scope.warn)) ?? '');
  }

  private existing(node: Node, depth: number): string {
    const path = repoPath(node);
    if (depth > MAX_DEPTH)
      throw mistake(node, `${path} leads back to itself`, 'Remove one of the references.');
    if (!this.inputs.top.has(path)) throw mistake(node, `the commit has no ${path}`, 'Commit it.');
    return path;
  }

  private included(item: Node, depth: number): Promise<Node> {
    const long = isMap(item) ? item : undefined;
    const files = itemsOf(long ? child(long, 'path') : item).map((node) => this.existing(node, depth));
    if (!files[0]) throw mistake(item, 'this names no file', 'Give it a path.');
    const named = child(long, 'project_directory');
    const folder = named ? repoPath(named) : folderOf(files[0]);
    const envFiles = itemsOf(child(long, 'env_file')).map((node) => repoPath(node));
    return this.project(
      files,
      folder,
      envFiles.length > 0 ? envFiles : [posix.join(folder, '.env')],
      item.scope.variables,
      depth + 1,
    );
  }

  private async withExtended(document: Node, depth: number): Promise<Node> {
    const services = child(document, 'services');
    if (!services) return document;
    const whole = new Map<string, Node>();
    for (const [name, service] of entriesOf(services))
      whole.set(name, await this.extended(service, services, depth));
    return {
      ...document,
      value: new Map(entriesOf(document)).set('services', { ...services, value: whole }),
    };
  }

  private async extended(service: Node, siblings: Node | undefined, depth: number): Promise<Node> {
    const reference = child(service, 'extends');
    if (!reference) return service;
    const name = (isMap(reference) ? textAt(reference, 'service') : textOf(reference)) ?? '';
    const other = isMap(reference) ? child(reference, 'file') : undefined;
    const file = other && this.existing(other, depth);
    const services = file
      ? child((await this.documents({ ...reference.scope, file, folder: folderOf(file) }))[0], 'services')
      : siblings;
    const base = entriesOf(services).get(name);
    if (!base)
      throw mistake(
        reference,
        `there is no service ${name} to extend`,
        `${didYouMean(name, entriesOf(services).keys())}Name one that the file has.`,
      );
    if (depth > MAX_DEPTH)
      throw mistake(reference, `${name} extends itself`, 'Remove one of the references.');
    return merge(await this.extended(base, services, depth + 1), service);
  }
}

/** The files as one, with `include` and `extends` carried out. */
export function loadFiles(inputs: ComposeInputs): Promise<Node> {
  const folder = folderOf(inputs.files[0] ?? '');
  return new Loader(inputs).project(inputs.files, folder, [posix.join(folder, '.env')], inputs.own, 0);
}
