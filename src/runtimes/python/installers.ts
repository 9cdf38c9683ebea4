import { posix } from 'node:path';
import type { Tree } from '../../host/git/tree.ts';
import type { Builder } from '../runtime.ts';
import { installFromPyPi } from './tool-hint.ts';

export const PYTHON_LOCK_FILES = ['uv.lock', 'poetry.lock', 'Pipfile.lock', 'requirements.txt'];

interface Installer {
  /** Everything that decides what gets installed. */
  inputs: unknown;
  install(): Promise<void>;
}

export const READ_PYPROJECT = `
try: import tomllib
except ImportError: from pip._vendor import tomli as tomllib
with open("pyproject.toml", "rb") as file: pyproject = tomllib.load(file)`;

const INSTALL_DEPENDENCIES = `${READ_PYPROJECT}
import subprocess, sys
wanted = pyproject.get("project", {}).get("dependencies", [])
sys.exit(subprocess.call([sys.executable, "-m", "pip", "install", *wanted]) if wanted else 0)`;

const ARCHIVE = /\.(whl|zip|tgz|tar\.(gz|bz2|xz))\b/;
const CONFIG_FILES = ['uv.toml', 'poetry.toml'];
const INSTALL_VARIABLE = /^((PIP|UV|POETRY|PIPENV)_|(CC|CXX|CFLAGS|CXXFLAGS|CPPFLAGS|LDFLAGS)$)/;

/** Lines that may install from a folder of the repo, whose code then becomes part of the venv. */
const LOCAL_REQUIREMENT =
  /^((-e|--editable)[ =]*)?(\.|\$|file:|[\w.-]*\/)|^(-e|--editable)[ =]+[\w.-]+(\[|\s|$)|@\s*(file:|\.|\$)/;
const LOCAL_SOURCE =
  /\b(path|workspace|editable|directory)"?\s*[=:]\s*(true|["'])|@\s*(file:|\.|\{root|\$)|^(?!license|readme).*\bfile\s*=/;

const installsCode = (text: string, pattern: RegExp): boolean =>
  text.split('\n').some((line) => pattern.test(line.trim()) && !ARCHIVE.test(line));

export async function chooseInstaller(builder: Builder): Promise<Installer> {
  const { tree } = builder;
  const pyproject = (await tree.text('pyproject.toml')) ?? '';
  const installer = async (
    files: string[],
    hasLocalCode: boolean,
    install: Installer['install'],
    texts = [pyproject],
  ): Promise<Installer> => {
    // PIP_CONSTRAINT and its like name more files.
    const named = Object.entries(builder.environment()).flatMap(([name, value]) =>
      INSTALL_VARIABLE.test(name) ? value.split(' ') : [],
    );
    const paths = [...files, ...CONFIG_FILES, ...named].map((file) => tree.fullPath(file));
    const inputs = [
      await builder.at('').fingerprint((path) => paths.includes(path) || ARCHIVE.test(path)),
      builder.variablesLike(INSTALL_VARIABLE, texts),
      hasLocalCode && builder.thisBuildOnly,
    ];
    return { inputs, install };
  };

  if (tree.has('uv.lock')) {
    builder.requireTool('uv', { hint: `As root on the server, run: ${installFromPyPi('uv')}` });
    const sync = ['uv', 'sync', '--frozen', '--inexact', '--no-dev', '--no-install-project'];
    return installer(['uv.lock', 'pyproject.toml'], installsCode(sourcesOf(pyproject), LOCAL_SOURCE), () =>
      builder.run(sync),
    );
  }
  if (tree.has('poetry.lock') || (pyproject.includes('[tool.poetry') && !tree.has('requirements.txt'))) {
    // Debian 12's Poetry cannot read the projects of Poetry 2.
    const isNew = /^\[project\]/m.test(pyproject) || /^package-mode\b/m.test(pyproject);
    builder.requireTool(
      'poetry',
      isNew ? { hint: `As root on the server, run: ${installFromPyPi('poetry')}` } : 'python3-poetry',
    );
    const install = ['poetry', 'install', '--only', 'main', '--no-root', '--no-interaction'];
    return installer(
      ['poetry.lock', 'pyproject.toml'],
      installsCode(sourcesOf(pyproject), LOCAL_SOURCE),
      () => builder.run(install),
    );
  }
  if (tree.has('Pipfile.lock')) {
    builder.requireTool('pipenv', 'pipenv');
    const pipfile = (await tree.text('Pipfile')) ?? '';
    const sync = (): Promise<void> => builder.run(['pipenv', 'sync'], { PIPENV_VERBOSITY: '-1' });
    return installer(['Pipfile.lock', 'Pipfile'], installsCode(pipfile, LOCAL_SOURCE), sync, [pipfile]);
  }
  if (tree.has('requirements.txt')) {
    const files = await requirementFiles(tree);
    const texts = [...files.values()];
    const install = (): Promise<void> => builder.run(['pip', 'install', '-r', 'requirements.txt']);
    return installer([...files.keys()], installsCode(texts.join('\n'), LOCAL_REQUIREMENT), install, texts);
  }
  if (tree.has('setup.py') || /^dynamic\s*=[^\]]*["']dependencies/m.test(pyproject)) {
    return installer([], true, () => builder.run(['pip', 'install', '--editable', '.']));
  }
  return installer(['pyproject.toml'], installsCode(sourcesOf(pyproject), LOCAL_SOURCE), async () => {
    if (pyproject)
      await builder.run(['python', '-c', INSTALL_DEPENDENCIES], {}, 'pip install (from pyproject.toml)');
  });
}

/** Without the tables of other tools, which have paths of their own. */
function sourcesOf(pyproject: string): string {
  return pyproject
    .split(/^(?=\[)/m)
    .filter((table) => !/^\[+tool\.(?!uv|poetry)/.test(table))
    .join('');
}

/** requirements.txt and the files that it includes, by path. */
async function requirementFiles(tree: Tree): Promise<Map<string, string>> {
  const files = new Map([['requirements.txt', '']]);
  for (const path of files.keys()) {
    const text = (await tree.text(path)) ?? '';
    files.set(path, text);
    for (const [, included = ''] of text.matchAll(/^\s*(?:-[rc]|--requirement|--constraint)[ =]*(\S+)/gm)) {
      const next = posix.join(posix.dirname(path), included);
      if (!files.has(next)) files.set(next, '');
    }
  }
  return files;
}
