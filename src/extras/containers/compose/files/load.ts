import { posix } from 'node:path';
import { PathIndex, submoduleHint } from '../../../../host/git/path-index.ts';
import type { Tree } from '../../../../host/git/tree.ts';
import { FileError } from '../../../../lib/errors.ts';
import { didYouMean } from '../../../../lib/text/suggest.ts';
import { readUserFile, type Warn } from '../../../../lib/text/user-file.ts';
import type { Variables } from '../../../../state/names.ts';
import { Budget } from './budget.ts';
import { parseComposeEnv } from './env-file.ts';
import { merge } from './merge.ts';
import {
  blaming,
  child,
  entriesOf,
  isMap,
  itemsOf,
  mistake,
  type Node,
  type Scope,
  spend,
  textAt,
  textOf,
} from './node.ts';
import { repoPath } from './paths.ts';
import { parseYaml, type YamlFile } from './yaml.ts';

const MAX_DEPTH = 20;

export const PROJECT_NAME = 'COMPOSE_PROJECT_NAME';

/** All that the meaning of a Compose file depends on. */
export interface ComposeInputs {
  top: Tree;
  /** From the top of the repo. */
  files: string[];
  /** Without them, COMPOSE_PROFILES of .env counts. */
  profiles?: string[];
  /** What paas sets. .env overrides it. */
  provided: Variables;
  /** ENV, add-ons and config, which override .env. */
  own: Variables;
  /** Paths of the repo that have been lasting folders, and so stay that. */
  folders: string[];
  webService?: string;
  /** See the field of that name in a build's containers. */
  followsDocker: boolean;
  /** For what depends on config. */
  warn: Warn;
  /** For what only the files say. */
  note: Warn;
}

/** The services of the files that `extends` has named, so that each is read once. */
type Bases = Map<string, Node | undefined>;

const folderOf = (file: string): string => posix.dirname(file).replace(/^\.$/, '');

/** Whatever reads the service will read all of this again. */
function spendOnCopy(reference: Node, { value }: Node): void {
  spend(reference, 'values', 1);
  if (typeof value === 'string') spend(reference, 'text', value.length);
  else
    for (const [key, inner] of value?.entries() ?? []) {
      spend(reference, 'text', String(key).length);
      spendOnCopy(reference, inner);
    }
}

class Loader {
  private readonly budget = new Budget();
  private readonly parsed = new Map<string, YamlFile>();

  constructor(
    private readonly inputs: ComposeInputs,
    private readonly index: PathIndex,
  ) {}

  /** Each file overrides those before it. */
  async project(
    files: string[],
    folder: string,
    envFiles: string[],
    outer: Variables,
    depth: number,
  ): Promise<Node> {
    const { provided, warn } = this.inputs;
    const { budget } = this;
    let variables = provided;
    for (const file of envFiles) {
      budget.spend('variables', Object.keys({ ...variables, ...outer }).length, file, 1);
      const text = await this.text(file);
      variables = { ...variables, ...parseComposeEnv({ file, variables: outer, warn, budget }, text) };
    }
    variables = { ...variables, ...outer };
    if (depth === 0 && this.inputs.followsDocker && variables[PROJECT_NAME] === provided[PROJECT_NAME])
      variables = { ...variables, ...(await this.namedIn(files, { folder, variables, warn, budget })) };
    const bases: Bases = new Map();
    let project: Node | undefined;
    for (const file of files)
      for (const document of await this.documents({ file, folder, variables, warn, budget })) {
        const whole = await this.withExtended(document, depth, bases);
        for (const item of itemsOf(child(document, 'include')))
          project = merge(project, await this.included(item, depth));
        project = merge(project, whole);
      }
    if (!project)
      throw new FileError(files[0] ?? '', 1, 'the file is empty', 'Start it with the line services:');
    return project;
  }

  /** The last `name`, which the files may refer to. */
  private async namedIn(files: string[], scope: Omit<Scope, 'file'>): Promise<Variables> {
    let name: string | undefined;
    for (const file of files.toReversed()) {
      if (!/^["']?name["']?\s*:/m.test(await this.text(file))) continue;
      for (const document of (await this.documents({ ...scope, file })).toReversed())
        name ??= textAt(document, 'name');
    }
    return name ? { [PROJECT_NAME]: name.toLowerCase().replace(/[^\w-]/g, '') } : {};
  }

  private async text(file: string): Promise<string> {
    const { top, warn } = this.inputs;
    const real = this.index.file(file);
    return (real && (await readUserFile(top, real, warn))) ?? '';
  }

  private async documents(scope: Scope): Promise<Node[]> {
    let parsed = this.parsed.get(scope.file);
    if (!parsed) {
      const text = await this.text(scope.file);
      this.budget.spend('text', text.length, scope.file, 1);
      this.parsed.set(scope.file, (parsed = parseYaml(scope, text)));
    }
    return parsed(scope);
  }

  private existing(node: Node, depth: number): string {
    const path = repoPath(node);
    if (depth > MAX_DEPTH)
      throw mistake(node, `${path} leads back to itself`, 'Remove one of the references.');
    if (blaming(node, () => this.index.file(path))) return path;
    throw mistake(node, `the commit has no ${path}`, submoduleHint(this.index, path) ?? 'Commit it.');
  }

  private included(item: Node, depth: number): Promise<Node> {
    const long = isMap(item) ? item : undefined;
    const files = itemsOf(long ? child(long, 'path') : item).map((node) => this.existing(node, depth));
    if (!files[0]) throw mistake(item, 'this names no file', 'Give it a path.');
    const named = child(long, 'project_directory');
    const folder = named ? repoPath(named) : folderOf(files[0]);
    const envFiles = itemsOf(child(long, 'env_file')).map((node) => repoPath(node));
    spend(item, 'files', files.length + envFiles.length);
    return this.project(
      files,
      folder,
      envFiles.length > 0 ? envFiles : [posix.join(folder, '.env')],
      item.scope.variables,
      depth + 1,
    );
  }

  private async withExtended(document: Node, depth: number, bases: Bases): Promise<Node> {
    const services = child(document, 'services');
    if (!services) return document;
    const whole = new Map<string, Node>();
    for (const [name, service] of entriesOf(services))
      whole.set(name, await this.extended(service, services, depth, bases));
    return {
      ...document,
      value: new Map(entriesOf(document)).set('services', { ...services, value: whole }),
    };
  }

  private async extended(
    service: Node,
    siblings: Node | undefined,
    depth: number,
    bases: Bases,
  ): Promise<Node> {
    const reference = child(service, 'extends');
    if (!reference) return service;
    const name = (isMap(reference) ? textAt(reference, 'service') : textOf(reference)) ?? '';
    const other = isMap(reference) ? child(reference, 'file') : undefined;
    const file = other && this.existing(other, depth);
    if (file && !bases.has(file)) {
      spend(reference, 'files', 1);
      const [document] = await this.documents({ ...reference.scope, file, folder: folderOf(file) });
      bases.set(file, child(document, 'services'));
    }
    const services = file ? bases.get(file) : siblings;
    const base = entriesOf(services).get(name);
    if (!base)
      throw mistake(
        reference,
        `there is no service ${name} to extend`,
        `${didYouMean(name, entriesOf(services).keys())}Name one that the file has.`,
      );
    if (depth > MAX_DEPTH)
      throw mistake(reference, `${name} extends itself`, 'Remove one of the references.');
    spendOnCopy(reference, base);
    return merge(await this.extended(base, services, depth + 1, bases), service);
  }
}

/** The files as one, with `include` and `extends` carried out. */
export async function loadFiles(inputs: ComposeInputs): Promise<Node> {
  const folder = folderOf(inputs.files[0] ?? '');
  const loader = new Loader(inputs, await PathIndex.of(inputs.top));
  return loader.project(inputs.files, folder, [posix.join(folder, '.env')], inputs.own, 0);
}
