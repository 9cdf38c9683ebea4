import { PaasError } from '../../lib/errors.ts';
import type { AppSource, Builder } from '../runtime.ts';
import { fetchTool, type Tool, TOOLCHAINS_HINT } from '../versions/provide.ts';
import { matchIn, type Named, namedVersion, NO_VERSION, pinned, type Wanted } from '../versions/wanted.ts';
import { installFromPyPi } from './tool-hint.ts';

const ANY = '3';
const PYTHON: Tool = {
  title: 'Python',
  package: 'python',
  probe: ['python3', '--version'],
  onServer: 'python3-venv',
  usual: '3.13',
};
/** Every minor version that requires-python may allow. */
const MINORS = Array.from({ length: 30 }, (_, index) => `3.${index + 6}`);

/** Only the first two parts of a version count: patch releases come with the distribution. */
const twoParts = (named: Named): Wanted =>
  pinned({ ...named, text: /^(?:c?python[-@]?)?(\d(?:\.\d+)?)/.exec(named.text)?.[1] ?? named.text });

export async function wantedPython({ settings, tree }: AppSource): Promise<Wanted | undefined> {
  if (settings.PYTHON_VERSION) return twoParts({ text: settings.PYTHON_VERSION, source: 'PYTHON_VERSION' });
  const file = ['.python-version', 'runtime.txt'].find((name) => tree.has(name));
  if (!file) {
    const named =
      (await namedVersion(tree, 'python', ['.python-version'])) ??
      (await matchIn(tree, 'Pipfile', /^python_(?:full_)?version\s*=\s*["'](\d[\d.]*)/m));
    return named && twoParts(named);
  }
  const text = (await tree.text(file))?.replace(/#.*/g, '').trim() ?? '';
  const wanted = twoParts({ text, source: tree.fullPath(file) });
  if (wanted.range !== NO_VERSION) return wanted;
  throw new PaasError(`${wanted.source} does not hold a Python version`, 'Write one such as 3.12 in it.');
}

async function fromConda(builder: Builder, wanted: Wanted | undefined): Promise<string | undefined> {
  // Python 2 cannot make a venv.
  const fetched = wanted?.text.startsWith('2') ? undefined : await fetchTool(builder, PYTHON, wanted);
  return fetched && `${fetched.folder}/bin/python3`;
}

/** The path of the Python that the app asks for, or failing that, of one that it may well run on. */
export async function provideInterpreter(builder: Builder, wanted: Wanted | undefined): Promise<string> {
  const newest = wanted?.isLatest && (await fromConda(builder, wanted));
  if (newest) return newest;
  if (!wanted || ['*', ANY].includes(wanted.range)) return anyPython(builder);
  const { text: version, source } = wanted;
  const found =
    builder.findTool(`python${version}`) ??
    (await fromConda(builder, wanted)) ??
    (await fromUv(builder, version));
  if (found) return found;

  const missing = `${source} asks for Python ${version}, which the server does not have`;
  const interpreter = builder.requireTool('python3', 'python3-venv');
  const own = await versionOf(builder, interpreter);
  const required = await requirementAgainst(builder, own);
  const remedy = [
    builder.toolchains ? 'paas cannot get it from conda-forge.' : TOOLCHAINS_HINT,
    builder.findTool('uv')
      ? 'uv could not fetch it; its reason is above.'
      : `uv can fetch it. To install uv, as root on the server, run: ${installFromPyPi('uv')}`,
  ].join('\n');
  if (builder.settings.PYTHON_VERSION)
    throw new PaasError(missing, `Unset PYTHON_VERSION to build with the server's ${own}.\n${remedy}`);
  if (required)
    throw new PaasError(`${missing}, and requires-python (${required}) rules out its ${own}`, remedy);
  builder.report.warn(
    `${missing}, so its ${own} is used. PYTHON_VERSION=${version} makes that an error.\n${remedy}`,
  );
  return interpreter;
}

/** The server's, unless requires-python rules it out and another can be had. */
async function anyPython(builder: Builder): Promise<string> {
  const { tree, report } = builder;
  const interpreter =
    builder.findTool('python3') ??
    (await fromConda(builder, undefined)) ??
    builder.requireTool('python3', 'python3-venv');
  if (!(await tree.text('pyproject.toml'))?.includes('requires-python')) return interpreter;
  const own = await versionOf(builder, interpreter);
  const required = await requirementAgainst(builder, own);
  if (!required) return interpreter;

  const { satisfies } = await import('@renovatebot/pep440');
  const minors = MINORS.filter((minor) => [0, 99].some((patch) => satisfies(`${minor}.${patch}`, required)));
  const source = tree.fullPath('pyproject.toml');
  const prefer = minors.find((minor) => minor === PYTHON.usual) ?? minors[0];
  const other =
    (await fromConda(builder, {
      text: required,
      source,
      range: minors.join(' || ') || NO_VERSION,
      prefer,
    })) ??
    // Only uv holds an app to its own requires-python.
    (tree.has('uv.lock') ? await fromUv(builder, required) : undefined);
  if (!other)
    report.warn(
      `${source} asks for Python ${required}, and the server has ${own}, which is used.${builder.toolchains ? '' : ` ${TOOLCHAINS_HINT}`}`,
    );
  return other ?? interpreter;
}

async function versionOf(builder: Builder, interpreter: string): Promise<string> {
  return /\d+\.\d+\.\d+/.exec((await builder.ask([interpreter, '--version'])).output)?.[0] ?? ANY;
}

/** The app's requires-python, if this version is outside it. */
async function requirementAgainst({ tree }: Builder, version: string): Promise<string | undefined> {
  const required = /^\s*requires-python\s*=\s*["']([^"'\n]+)/m.exec(
    (await tree.text('pyproject.toml')) ?? '',
  )?.[1];
  if (!required) return undefined;
  const { satisfies, validRange } = await import('@renovatebot/pep440');
  return validRange(required) && !satisfies(version, required) ? required : undefined;
}

/** Kept like a dependency, so that it stays for as long as a release uses it. */
async function fromUv(builder: Builder, request: string): Promise<string | undefined> {
  if (!builder.findTool('uv')) return undefined;
  const find = async (variables = {}): Promise<string | undefined> => {
    const { ok, output } = await builder.ask(
      ['uv', 'python', 'find', '--system', '--no-project', request],
      variables,
    );
    return ok ? /^\/.*/m.exec(output)?.[0] : undefined;
  };
  const present = await find();
  if (present) return present;

  const cache = builder.cache('tool', ['python', request]);
  const variables = { UV_PYTHON_INSTALL_DIR: cache.folder, UV_PYTHON_INSTALL_BIN: '0' };
  if (!cache.ready) {
    builder.report.info(`Fetching Python ${request} with uv`);
    await cache.fill(async () => {
      const { ok, output } = await builder.ask(['uv', 'python', 'install', request], variables);
      builder.report.info(output);
      return ok;
    });
  }
  return find(variables);
}
