import { posix } from 'node:path';
import type { PathIndex } from '../../../host/git/path-index.ts';
import { digest } from '../../../lib/text/digest.ts';
import { isWithin } from '../../../lib/text/paths.ts';
import { didYouMean, nearMiss } from '../../../lib/text/suggest.ts';
import { type ContainerMount, HIGHEST_ID, USUAL_GRANT } from '../../../state/containers.ts';
import { variableOfSecret } from '../dockerfile/recipe.ts';
import { MissingVariable } from './files/interpolate.ts';
import type { ComposeInputs } from './files/load.ts';
import {
  blaming,
  child,
  entriesOf,
  isMap,
  itemsOf,
  leavesTheApp,
  mistake,
  type Node,
  spend,
  textAt,
  textOf,
} from './files/node.ts';
import { repoPath, shortPath } from './files/paths.ts';
import { bytesAt, countAt, flagAt, modeAt } from './values.ts';

/** They only tell the container the server's time zone. */
const CLOCK_FILES = ['/etc/localtime', '/etc/timezone'];
/** What keeps an empty folder in git. */
const PLACEHOLDER = /(^|\/)\.(gitkeep|keep|gitignore|empty|placeholder)$/;
const VOLUME_NAME = /^[A-Za-z0-9_][\w.-]{0,200}$/;
/** Among the volumes, where no volume can have the name. */
const LASTING_PATHS = '@repo/';

/** The path of the repo that a lasting folder stands for. */
export const lastingPathOf = ({ source }: ContainerMount): string | undefined =>
  source.startsWith(LASTING_PATHS) ? source.slice(LASTING_PATHS.length) : undefined;

type Source = Pick<ContainerMount, 'kind' | 'source'>;

function targetOf(node: Node, written: string, from = '/'): string {
  spend(node, 'mounts', 1);
  const target = posix.resolve(from, shortPath(node, written));
  if (target === '/' || /[:\n]/.test(target))
    throw mistake(
      node,
      `nothing can be mounted at ${JSON.stringify(written)}`,
      'Write SOURCE:/PATH, with no other colon.',
    );
  return target;
}

/** The owner and the mode that a service asks of a config or a secret. */
function grantOf(item: Node): Pick<ContainerMount, 'grant'> {
  const [uid, gid, mode] = isMap(item)
    ? [countAt(item, 'uid'), countAt(item, 'gid'), modeAt(item, 'mode')]
    : [];
  if (Math.max(uid ?? 0, gid ?? 0) > HIGHEST_ID)
    throw mistake(item, `a container's ids end at ${HIGHEST_ID}`, 'Use a lower one.');
  return (uid ?? gid ?? mode) === undefined
    ? {}
    : { grant: { uid: uid ?? 0, gid: gid ?? 0, mode: mode ?? USUAL_GRANT.mode } };
}

/** Reads what the services of one project mount. */
export class MountReader {
  private readonly files = new Map<string, string[]>();
  private readonly fingerprints = new Map<string, string | undefined>();

  constructor(
    readonly project: Node,
    private readonly inputs: ComposeInputs,
    private readonly index: PathIndex,
  ) {}

  /** A volume with no name is of the kind `scratch`. Of two mounts at one path, the later counts. */
  mountsOf(service: Node): ContainerMount[] {
    const mounts = [
      ...itemsOf(child(service, 'volumes')).flatMap((item) => this.volume(item) ?? []),
      ...itemsOf(child(service, 'tmpfs')).map((item) => {
        const [target = '', options = ''] = textOf(item).split(':');
        return { ...this.tmpfs(item, options), target: targetOf(item, target) };
      }),
      ...(['secrets', 'configs'] as const).flatMap((section) =>
        itemsOf(child(service, section)).map((item) => {
          const { name, target = name, source } = this.granted(item, section);
          return {
            ...source,
            target: targetOf(item, target, section === 'secrets' ? '/run/secrets' : '/'),
            readOnly: true,
            ...grantOf(item),
          };
        }),
      ),
    ];
    return [...new Map(mounts.map((mount) => [mount.target, mount])).values()];
  }

  /** Changes with the files of the repo that they show, if there are any. */
  fingerprintOf(mounts: ContainerMount[]): string | undefined {
    const paths = mounts.flatMap(({ kind, source }) => (kind === 'repo' ? source : []));
    const key = JSON.stringify(paths);
    if (!this.fingerprints.has(key)) {
      const files = this.index.fingerprint(...paths);
      this.fingerprints.set(key, files.length > 0 ? digest(files) : undefined);
    }
    return this.fingerprints.get(key);
  }

  /** A secret or a config. One whose file is not in the repo comes from the variable of its name. */
  granted(item: Node, section: 'secrets' | 'configs'): { name: string; target?: string; source: Source } {
    const name = (isMap(item) ? textAt(item, 'source') : textOf(item)) ?? '';
    const target = isMap(item) ? textAt(item, 'target') : undefined;
    const declared = this.declared(item, section, name);
    const [file, content] = [child(declared, 'file'), child(declared, 'content')];
    if (content) return { name, target, source: { kind: 'text', source: textOf(content) } };
    const variable = textAt(declared, 'environment') ?? variableOfSecret(name);
    const { variables } = declared.scope;
    const value = Object.hasOwn(variables, variable) ? variables[variable] : undefined;
    const isInRepo = file && (value === undefined || !/^[/~]/.test(textOf(file)));
    const path = isInRepo ? blaming(file, () => this.index.real(repoPath(file))) : undefined;
    if (file && path !== undefined && this.filesAt(file, path).length > 0)
      return { name, target, source: { kind: 'repo', source: path } };
    spend(item, 'text', value?.length ?? 0);
    if (value !== undefined) return { name, target, source: { kind: 'text', source: value } };
    throw new MissingVariable(
      variable,
      declared.scope.file,
      declared.line,
      `${path ? `the commit has no ${path}, and ` : ''}${variable} is not set`,
      `Give ${name} its content with config:set, as ${variable}=VALUE`,
    );
  }

  private declared(item: Node, section: string, name: string): Node {
    const all = entriesOf(child(this.project, section));
    const found = all.get(name);
    if (!found)
      throw mistake(
        item,
        `the ${section} at the top of the file have no ${name}`,
        `${didYouMean(name, all.keys())}Add it there.`,
      );
    return found;
  }

  /** `options` are as mount takes them. */
  private tmpfs(item: Node, options: string): Source & Pick<ContainerMount, 'tmpfs' | 'readOnly'> {
    const words = options.split(',').map((word) => word.trim().split('=') as [string, string?]);
    const given = {
      ...item,
      value: new Map(words.map(([key, value = 'on']) => [key, { ...item, value, isNumber: false }])),
    };
    const isShare = words.some(([key, value]) => key === 'size' && value?.endsWith('%'));
    const [bytes, mode] = [isShare ? undefined : bytesAt(given, 'size'), modeAt(given, 'mode')];
    const tmpfs = { bytes, mode, uid: countAt(given, 'uid'), gid: countAt(given, 'gid') };
    const idle = words.flatMap(([key]) =>
      /^(|r[ow]|exec|nosuid|nodev|mode|[ug]id)$/.test(key) || (key === 'size' && !isShare) ? [] : key,
    );
    if (idle.length > 0)
      this.inputs.note(`These options of a tmpfs have no effect here: ${idle.join(', ')}.`);
    const isAsBefore =
      !this.inputs.followsDocker && Object.values(tmpfs).every((value) => value === undefined);
    return {
      kind: 'tmpfs',
      source: '',
      ...(!isAsBefore && { tmpfs }),
      ...(given.value.has('ro') && { readOnly: true }),
    };
  }

  private volume(item: Node): ContainerMount | undefined {
    if (!isMap(item)) {
      const parts = textOf(item).split(/(?<!^[A-Za-z](?=:\\)):/);
      const [source = '', target = '', options = ''] = parts.length === 1 ? ['', ...parts] : parts;
      if (parts.length > 3 || (parts.length > 1 && !source))
        throw mistake(item, 'this is not a mount', 'Write SOURCE:/PATH or SOURCE:/PATH:ro');
      return this.mount(item, source, /^[./~]|[/\\]/.test(source), target, options.split(','));
    }
    const [type, source = '', target = ''] = ['type', 'source', 'target'].map((key) => textAt(item, key));
    if (type === 'tmpfs') {
      const given = child(item, 'tmpfs');
      const options = { size: bytesAt(given, 'size'), mode: given && modeAt(given, 'mode')?.toString(8) };
      const words = Object.entries(options).flatMap(([key, value]) => (value ? `${key}=${value}` : []));
      return {
        ...this.tmpfs(item, [...words, flagAt(item, 'read_only') ? 'ro' : ''].join()),
        target: targetOf(item, target),
      };
    }
    if (type !== 'bind' && type !== 'volume')
      throw mistake(
        item,
        `a mount of the type ${type ?? 'nothing'} is not supported`,
        'Use volume, bind or tmpfs.',
      );
    const options = [
      flagAt(item, 'read_only') ? 'ro' : '',
      flagAt(child(item, 'volume'), 'nocopy') ? 'nocopy' : '',
    ];
    return this.mount(item, source, type === 'bind', target, options);
  }

  private mount(
    item: Node,
    written: string,
    isPath: boolean,
    target: string,
    options: string[],
  ): ContainerMount | undefined {
    const source = isPath
      ? this.path(item, written)
      : written
        ? this.named(item, written, options)
        : ({ kind: 'scratch', source: '' } as const);
    return (
      source && {
        ...source,
        target: targetOf(item, target),
        ...(options.includes('ro') && { readOnly: true }),
      }
    );
  }

  /** Docker refuses a volume that is not declared. Coolify takes it, and its templates rely on that. */
  private volumeNamed(item: Node, key: string): Node {
    const all = entriesOf(child(this.project, 'volumes'));
    const meant = all.has(key) ? undefined : nearMiss(key, [...all.keys()]);
    if (!all.has(key))
      this.inputs.note(
        `${key} is not among the volumes at the top of the file, and is kept as a named volume of its own.${meant ? ` Did you mean ${meant}?` : ''}`,
      );
    return all.get(key) ?? { ...item, value: null };
  }

  private named(item: Node, key: string, options: string[]): Source | undefined {
    const declared = this.volumeNamed(item, key);
    const driverOptions = child(declared, 'driver_opts');
    const option = (name: string): string => textAt(driverOptions, name) ?? '';
    if (option('type') === 'tmpfs') return this.tmpfs(declared, option('o'));
    const device = child(driverOptions, 'device');
    if (device && /\bbind\b/.test(option('o')) && option('device').startsWith('.'))
      return this.path(device, option('device'));
    if (
      [...entriesOf(driverOptions).keys()].some(option) ||
      (textAt(declared, 'driver') ?? 'local') !== 'local'
    )
      throw leavesTheApp(
        driverOptions ?? declared,
        `the driver of ${key}`,
        'Remove driver and driver_opts. paas keeps the volume with the data of the app.',
      );
    if (child(declared, 'external'))
      this.inputs.note(`The volume ${key} is the app's own: external has no effect here.`);
    // A name with a variable in it could change with the app's, and the data would be out of sight.
    const given = child(declared, 'name')?.value;
    const name = typeof given === 'string' && VOLUME_NAME.test(given) ? given : key;
    if (!VOLUME_NAME.test(name))
      throw mistake(
        declared,
        `${name} cannot be the name of a volume`,
        'Use letters, digits, dots, hyphens and underscores.',
      );
    const subpath = isMap(item) ? child(child(item, 'volume'), 'subpath') : undefined;
    const source = subpath ? posix.join(name, repoPath(subpath, textOf(subpath), '')) : name;
    return { kind: subpath || options.includes('nocopy') ? 'folder' : 'volume', source };
  }

  private path(item: Node, written: string): Source | undefined {
    const { provided, folders, note } = this.inputs;
    const [dataRoot = '/dev/null', normal] = [provided.DATA_ROOT, posix.normalize(shortPath(item, written))];
    if (isWithin(dataRoot, normal)) return { kind: 'data', source: posix.relative(dataRoot, normal) };
    if (CLOCK_FILES.includes(written))
      return void note(`${written} is not mounted. For a time zone, set TZ.`);
    if (/(docker|podman|containerd)\.sock$/.test(written))
      throw leavesTheApp(item, "Docker's socket", 'Remove it, or put its service in a profile.');
    if (!written.startsWith('.') && /^[/~]|\\/.test(written))
      throw leavesTheApp(
        item,
        `the host path ${written}`,
        'Use a named volume, or a path of the repo that starts with ./',
      );
    const named = repoPath(item, written);
    const path = folders.includes(named) ? named : blaming(item, () => this.index.real(named));
    const lasting = { kind: 'folder', source: LASTING_PATHS + path } as const;
    if (folders.includes(path)) return lasting;
    const files = this.filesAt(item, path);
    if (!path || files.some((file) => file === path || !PLACEHOLDER.test(file)))
      return { kind: 'repo', source: path };
    if (files.length === 0 && /(^|\/)\.env[^/]*$/.test(named))
      return void note(
        `${path} is not in the commit, so it is not mounted. Set its variables with config:set.`,
      );
    if (files.length === 0 && /[^/]\.(?!d$)\w+$/.test(written))
      throw mistake(
        item,
        `the commit has no ${path}`,
        'Commit it. If the service makes it, mount a folder instead.',
      );
    note(`${path} has no files in the commit, so it is kept like a named volume.`);
    return lasting;
  }

  private filesAt(node: Node, path: string): string[] {
    if (/[:\n]/.test(path))
      throw mistake(node, `${JSON.stringify(path)} cannot be mounted`, 'Rename it, without a colon.');
    const files = this.files.get(path) ?? this.index.around(path).map((entry) => entry.path);
    this.files.set(path, files);
    return files;
  }
}
