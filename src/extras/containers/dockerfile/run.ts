import { posix } from 'node:path';
import { nameProblem } from '../../../env/limits.ts';
import { digest } from '../../../lib/text/digest.ts';
import { shellQuote } from '../../../lib/text/shell.ts';
import { assertShortPath } from './check.ts';
import { contentOf, type Instruction, jsonWords } from './parse.ts';
import type { Scope } from './scope.ts';

type Mount = Map<string, string | undefined>;

const SYNONYMS = new Map(
  Object.entries({ dst: 'target', destination: 'target', src: 'source', readwrite: 'rw', readonly: 'ro' }),
);

const RUN_AS_PROGRAM =
  'file=$(mktemp) && printf %s "$0" >"$file" && chmod +x "$file" && "$file"; status=$?; rm -f "$file"; exit $status';

const isOn = (mount: Mount, key: string): boolean => mount.has(key) && mount.get(key) !== 'false';

function readMount({ state, expand }: Scope, flag: string): Mount {
  const pairs = flag.replace(/^--mount=|["']/g, '').split(',');
  const mount: Mount = new Map([['type', 'bind']]);
  for (const [key = '', value] of pairs.map((pair) => pair.split(/=(.*)/s, 2)))
    mount.set(SYNONYMS.get(key.toLowerCase()) ?? key.toLowerCase(), value && assertShortPath(expand(value)));
  const target = mount.get('target');
  if (target) mount.set('target', posix.resolve(state.folder, target));
  // podman takes each of these for true, whatever its value.
  const isWritable = mount.has('ro') ? !isOn(mount, 'ro') : mount.has('rw') ? isOn(mount, 'rw') : undefined;
  for (const key of ['ro', 'rw']) mount.delete(key);
  if (isWritable !== undefined) mount.set(isWritable ? 'rw' : 'ro', undefined);
  return mount;
}

/** Returns what changes with its files, since podman's cache ignores them. */
async function bind({ context, engine, made, imageOf }: Scope, mount: Mount): Promise<string> {
  const [from, source = '.'] = [mount.get('from'), mount.get('source')];
  const image = from ? await imageOf(from) : undefined;
  if (image) mount.set('from', image);
  else if (!made.mounted.includes(source)) made.mounted.push(source);
  // podman would let the step write to the files themselves, and shows it what .dockerignore names.
  if (mount.has('rw') || (!image && context.hasIgnoredFiles(source)))
    mount.set('from', await engine.select({ image, sources: [source], isMounted: true }));
  return image ?? context.fingerprint(source);
}

/** Returns the shell commands that put it into a variable, where the mount asks for that. */
function secret({ made }: Scope, mount: Mount, line: number): string {
  const variable = mount.get('env');
  const id = mount.get('id') ?? (posix.basename(mount.get('target') ?? '') || variable) ?? '';
  made.secrets.push({ id, isRequired: isOn(mount, 'required'), line });
  mount.delete('env');
  mount.set('id', id);
  if (mount.has('required')) mount.set('required', mount.get('required') ?? 'true');
  if (!variable || nameProblem(variable)) return '';
  if (!mount.has('mode')) mount.set('mode', '0444');
  const file = shellQuote(mount.get('target') ?? `/run/secrets/${id}`);
  return `[ ! -e ${file} ] || export ${variable}="$(cat ${file})"; `;
}

function command({ state }: Scope, { rest, heredocs }: Instruction, exports: string): string {
  const [only] = heredocs;
  const words = jsonWords(rest);
  if (words) return exports ? JSON.stringify(['/bin/sh', '-c', `${exports}exec "$@"`, 'sh', ...words]) : rest;
  if (!only) return exports + rest;
  if (rest === only.marker && contentOf(only).startsWith('#!'))
    return JSON.stringify(['/bin/sh', '-c', exports + RUN_AS_PROGRAM, contentOf(only)]);
  const script =
    rest === only.marker
      ? contentOf(only)
      : `${rest}\n${heredocs.map(({ body, name }) => `${body}${name}\n`).join('')}`;
  return JSON.stringify([...state.shell, exports + script]);
}

/** For a RUN with flags or heredocs. */
export async function translateRun(scope: Scope, step: Instruction): Promise<string> {
  const flags: string[] = [];
  const bound: string[] = [];
  let exports = '';
  for (const flag of step.flags) {
    if (!flag.startsWith('--mount=')) {
      if (flag === '--network=none') flags.push(flag);
      continue;
    }
    const mount = readMount(scope, flag);
    if (mount.get('type') === 'bind') bound.push(await bind(scope, mount));
    if (mount.get('type') === 'secret') exports += secret(scope, mount, step.line);
    if (mount.get('type') === 'cache') scope.made.caches.push(mount.get('id') ?? mount.get('target') ?? '');
    flags.push(
      `--mount=${[...mount].map(([key, value]) => (value === undefined ? key : `${key}=${value}`)).join()}`,
    );
  }
  const before = bound.length > 0 ? `ARG PAAS_MOUNTED=${digest(bound)}\n` : '';
  return `${before}RUN ${[...flags, command(scope, step, exports)].join(' ')}`;
}
