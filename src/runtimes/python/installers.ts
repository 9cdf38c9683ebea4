import { posix } from 'node:path';
import type { Tree } from '../../git/tree.ts';
import type { Builder } from '../runtime.ts';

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

/** A requirement that is a folder of the repo, whose code then becomes part of the venv. */
const LOCAL_REQUIREMENT = /^\s*((-e|--editable)[ =]*)?(\.|file:)(?!.*\.whl)/m;
const LOCAL_SOURCE = /\b(path|workspace)\s*=\s*(true|"(?![^"]*\.whl"))/;

export async function chooseInstaller(builder: Builder): Promise<Installer> {
  const { tree } = builder;
  const pyproject = (await tree.text('pyproject.toml')) ?? '';
  const installer = (files: string[], hasLocalCode: boolean, install: Installer['install']): Installer => ({
    inputs: [
      tree.fingerprint((path) => files.includes(path) || path.endsWith('.whl')),
      hasLocalCode && builder.folder,
    ],
    install,
  });

  if (tree.has('uv.lock')) {
    builder.requireTool('uv', { command: 'pip install --target /usr/local uv' });
    const sync = ['uv', 'sync', '--frozen', '--inexact', '--no-dev', '--no-install-project'];
    return installer(['uv.lock', 'pyproject.toml'], LOCAL_SOURCE.test(pyproject), () =>
      builder.run(sync, { UV_PYTHON: builder.environment().VIRTUAL_ENV ?? '' }),
    );
  }
  if (tree.has('poetry.lock') || (pyproject.includes('[tool.poetry') && !tree.has('requirements.txt'))) {
    builder.requireTool('poetry', 'python3-poetry');
    const install = ['poetry', 'install', '--only', 'main', '--no-root', '--no-interaction'];
    return installer(['poetry.lock', 'pyproject.toml'], LOCAL_SOURCE.test(pyproject), () =>
      builder.run(install),
    );
  }
  if (tree.has('Pipfile.lock')) {
    builder.requireTool('pipenv', 'pipenv');
    const isLocal = LOCAL_SOURCE.test((await tree.text('Pipfile')) ?? '');
    return installer(['Pipfile.lock'], isLocal, () =>
      builder.run(['pipenv', 'sync'], { PIPENV_VERBOSITY: '-1' }),
    );
  }
  if (tree.has('requirements.txt')) {
    const files = await requirementFiles(tree);
    const isLocal = [...files.values()].some((text) => LOCAL_REQUIREMENT.test(text));
    return installer([...files.keys()], isLocal, () =>
      builder.run(['pip', 'install', '-r', 'requirements.txt']),
    );
  }
  if (tree.has('setup.py') || /^dynamic\s*=[^\]]*["']dependencies/m.test(pyproject)) {
    return installer([], true, () => builder.run(['pip', 'install', '--editable', '.']));
  }
  return installer(['pyproject.toml'], false, async () => {
    if (pyproject)
      await builder.run(['python', '-c', INSTALL_DEPENDENCIES], {}, 'pip install (from pyproject.toml)');
  });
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
