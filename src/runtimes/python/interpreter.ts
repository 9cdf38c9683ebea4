import { PaasError } from '../../lib/errors.ts';
import type { AppSource, Builder } from '../runtime.ts';
import { installFromPyPi } from './tool-hint.ts';

const ANY = '3';

/** Only the first two parts of a version count: patch releases come with the distribution. */
export async function wantedPython({
  settings,
  tree,
}: AppSource): Promise<{ version: string; source?: string }> {
  const file = ['.python-version', 'runtime.txt'].find((name) => tree.has(name));
  const asked =
    settings.PYTHON_VERSION ?? (file && (await tree.text(file))?.replace(/#.*/g, '').trim()) ?? ANY;
  const version = asked === 'system' ? ANY : /^(?:c?python[-@]?)?(\d(?:\.\d+)?)/.exec(asked)?.[1];
  if (version) return { version, source: settings.PYTHON_VERSION ? 'PYTHON_VERSION' : file };
  throw new PaasError(
    `${tree.fullPath(file ?? '')} does not hold a Python version`,
    'Write one such as 3.12 in it.',
  );
}

/** The path of the Python that the app asks for, or failing that, of one that it may well run on. */
export async function provideInterpreter(builder: Builder): Promise<string> {
  const { version, source } = await wantedPython(builder);
  if (version === ANY) return anyPython(builder);
  const found = builder.findTool(`python${version}`) ?? (await fromUv(builder, version));
  if (found) return found;

  const missing = `${source} asks for Python ${version}, which the server does not have`;
  const interpreter = builder.requireTool('python3', 'python3-venv');
  const own = await versionOf(builder, interpreter);
  const required = await requirementAgainst(builder, own);
  const withUv = builder.findTool('uv')
    ? 'uv could not fetch it; its reason is above.'
    : `uv can fetch it. To install uv, as root on the server, run: ${installFromPyPi('uv')}`;
  if (builder.settings.PYTHON_VERSION)
    throw new PaasError(missing, `Unset PYTHON_VERSION to build with the server's ${own}.\n${withUv}`);
  if (required)
    throw new PaasError(`${missing}, and requires-python (${required}) rules out its ${own}`, withUv);
  builder.report.warn(
    `${missing}, so its ${own} is used. PYTHON_VERSION=${version} makes that an error.\n${withUv}`,
  );
  return interpreter;
}

/** Only uv holds an app to its own requires-python. */
async function anyPython(builder: Builder): Promise<string> {
  const interpreter = builder.requireTool('python3', 'python3-venv');
  const required =
    builder.tree.has('uv.lock') && (await requirementAgainst(builder, await versionOf(builder, interpreter)));
  return (required && (await fromUv(builder, required))) || interpreter;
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
