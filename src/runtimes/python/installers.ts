import { posix } from 'node:path';
import type { Tree } from '../../host/git/tree.ts';
import { type Builder, firstOf } from '../runtime.ts';
import { provideTool, type Tool } from '../versions/provide.ts';
import { atLeast } from '../versions/wanted.ts';
import { installFromPyPi } from './tool-hint.ts';

export const PYTHON_LOCK_FILES = ['uv.lock', 'poetry.lock', 'Pipfile.lock', 'requirements.txt'];

export interface Installer {
  /** Its command, in short. */
  shown?: string;
  /** The files that say what gets installed. */
  files: string[];
  /** Texts that may refer to variables. */
  texts: string[];
  hasLocalCode: boolean;
  provideTool?(builder: Builder): Promise<unknown>;
  install(builder: Builder): Promise<void>;
}

const fromPyPi = (tool: string): Tool['onServer'] => ({
  hint: `As root on the server, run: ${installFromPyPi(tool)}`,
});
const UV: Tool = { title: 'uv', package: 'uv', probe: ['uv', '--version'], onServer: fromPyPi('uv') };
const POETRY: Tool = {
  title: 'Poetry',
  package: 'poetry',
  probe: ['poetry', '--version'],
  onServer: 'python3-poetry',
};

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

/** Everything that decides what gets installed. */
export async function inputsOf(
  builder: Builder,
  { files, texts, hasLocalCode }: Installer,
): Promise<unknown> {
  // PIP_CONSTRAINT and its like name more files.
  const named = Object.entries(builder.environment()).flatMap(([name, value]) =>
    INSTALL_VARIABLE.test(name) ? value.split(' ') : [],
  );
  const paths = [...files, ...CONFIG_FILES, ...named].map((file) => builder.tree.fullPath(file));
  return [
    await builder.at('').fingerprint((path) => paths.includes(path) || ARCHIVE.test(path)),
    builder.variablesLike(INSTALL_VARIABLE, texts),
    hasLocalCode && builder.thisBuildOnly,
  ];
}

async function providePoetry(builder: Builder, isNew: boolean): Promise<void> {
  // Debian 12's Poetry cannot read the projects of Poetry 2.
  const wanted = isNew && builder.toolchains ? atLeast({ text: '2', source: 'pyproject.toml' }) : undefined;
  await provideTool(builder, isNew ? { ...POETRY, onServer: fromPyPi('poetry') } : POETRY, wanted);
}

export async function chooseInstaller(tree: Tree): Promise<Installer> {
  const pyproject = (await tree.text('pyproject.toml')) ?? '';
  const running = (
    shown: string,
    flags: string[] = [],
    variables = {},
  ): Pick<Installer, 'shown' | 'install'> => ({
    shown,
    install: (builder) => builder.run([...shown.split(' '), ...flags], variables),
  });
  const ofProject = (...files: string[]): Pick<Installer, 'files' | 'texts' | 'hasLocalCode'> => ({
    files: [...files, 'pyproject.toml'],
    texts: [pyproject],
    hasLocalCode: installsCode(sourcesOf(pyproject), LOCAL_SOURCE),
  });

  if (tree.has('uv.lock'))
    return {
      ...ofProject('uv.lock'),
      ...running('uv sync --frozen', ['--inexact', '--no-dev', '--no-install-project']),
      provideTool: (builder) => provideTool(builder, UV),
    };
  if (tree.has('poetry.lock') || (pyproject.includes('[tool.poetry') && !tree.has('requirements.txt')))
    return {
      ...ofProject('poetry.lock'),
      ...running('poetry install --only main', ['--no-root', '--no-interaction']),
      provideTool: (builder) => providePoetry(builder, /^(\[project\]|package-mode\b)/m.test(pyproject)),
    };
  const hasOnlyPipfile =
    tree.has('Pipfile') && !firstOf(['requirements.txt', 'pyproject.toml', 'setup.py'])(tree);
  if (tree.has('Pipfile.lock') || hasOnlyPipfile) {
    const pipfile = (await tree.text('Pipfile')) ?? '';
    return {
      ...{
        files: ['Pipfile.lock', 'Pipfile'],
        texts: [pipfile],
        hasLocalCode: installsCode(pipfile, LOCAL_SOURCE),
      },
      ...running(tree.has('Pipfile.lock') ? 'pipenv sync' : 'pipenv install --skip-lock', [], {
        PIPENV_VERBOSITY: '-1',
      }),
      provideTool: async (builder) => builder.requireTool('pipenv', 'pipenv'),
    };
  }
  if (tree.has('requirements.txt')) {
    const files = await requirementFiles(tree);
    const texts = [...files.values()];
    return {
      ...{ files: [...files.keys()], texts, hasLocalCode: installsCode(texts.join('\n'), LOCAL_REQUIREMENT) },
      ...running('pip install -r requirements.txt'),
    };
  }
  if (tree.has('setup.py') || /^dynamic\s*=[^\]]*["']dependencies/m.test(pyproject))
    return { files: [], texts: [pyproject], hasLocalCode: true, ...running('pip install --editable .') };
  const shown = pyproject ? 'pip install (from pyproject.toml)' : undefined;
  return {
    ...ofProject(),
    shown,
    install: async (builder) =>
      void (shown && (await builder.run(['python', '-c', INSTALL_DEPENDENCIES], {}, shown))),
  };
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
