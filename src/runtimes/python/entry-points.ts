import { posix } from 'node:path';
import { readToml, tableAt } from '../../host/git/tool-files.ts';
import type { Tree } from '../../host/git/tree.ts';
import { shellQuote } from '../../lib/text/shell.ts';
import type { Guess } from '../runtime.ts';
import { type Server, SERVERS } from './servers.ts';

const ENTRY_NAMES = ['wsgi', 'asgi', 'main', 'app', 'server', 'application', 'run', 'api', 'streamlit_app'];
const ENTRY_FILE = new RegExp(
  String.raw`^(src/)?((?!tests?/)[A-Za-z_]\w*/)?(${ENTRY_NAMES.join('|')}|__init__)\.py$`,
);
const SCRIPTS = ['main.py', 'app.py', 'server.py'];
const BOT = 'bot.py';
export const USUAL_FILES = ['manage.py', 'wsgi.py', 'asgi.py', ...SCRIPTS, BOT];

const MAKERS: [Server, string][] = [
  ['gunicorn', String.raw`Flask|APIFlask|Bottle|default_app|falcon\.(?:App|API)|get_wsgi_application`],
  [
    'uvicorn',
    String.raw`FastAPI|Starlette|Quart|Litestar|FastHTML|fast_app|falcon\.asgi\.App|get_asgi_application`,
  ],
];
const ASGI_FRAMEWORK = /^\s*(from|import) (fastapi|starlette|quart|litestar)\b/m;

export interface PythonGuess extends Guess {
  server?: Server;
}

function served(
  server: Server,
  file: string,
  name: string,
  why: string,
  folder = /^src\//.exec(file)?.[0] ?? '',
): PythonGuess {
  const module = file
    .slice(folder.length)
    .replace(/(\/__init__)?\.py$/, '')
    .replaceAll('/', '.');
  const path = folder && `PYTHONPATH=${shellQuote(folder.slice(0, -1))}\${PYTHONPATH:+:$PYTHONPATH} `;
  const { command, line } = SERVERS[server];
  const target = `${module}:${name}`;
  return {
    server,
    why,
    command: path + command(target),
    shown: `${server} ${target}`,
    line: folder ? undefined : line(target),
  };
}

/** A project's own settings say which of its two modules it is served by. */
async function django(tree: Tree): Promise<PythonGuess[]> {
  const managers = tree.entries((path) => /^([^/]+\/)?manage\.py$/.test(path)).map(({ path }) => path);
  const folder = (managers.includes('manage.py') ? '' : managers[0]?.replace('manage.py', '')) ?? null;
  if (folder === null) return [];
  const isOwn = (path: string, pattern: RegExp): boolean =>
    path.startsWith(folder) && pattern.test(path.slice(folder.length));
  const settings = await tree.texts((path) => isOwn(path, /^(\w+\/){0,2}settings(\/\w+)?\.py$/));
  const declared = (kind: string): RegExpExecArray | null =>
    new RegExp(String.raw`^${kind}_APPLICATION\s*=\s*["']([\w.]+)\.(\w+)["']`, 'm').exec(
      [...settings.values()].join('\n'),
    );
  const why = `it is a Django project. Nothing migrates its database unless a Procfile has "release: python ${folder}manage.py migrate"`;
  for (const [kind, server] of [
    ['ASGI', 'uvicorn'],
    ['WSGI', 'gunicorn'],
  ] as const) {
    const [, module, name = ''] = declared(kind) ?? [];
    if (module) return [served(server, `${folder}${module.replaceAll('.', '/')}.py`, name, why, folder)];
  }
  const modules = await tree.texts((path) => isOwn(path, /^(\w+\/)?wsgi\.py$/));
  return [...modules].flatMap(([path, text]) =>
    text.includes('django') ? served('gunicorn', path, 'application', why, folder) : [],
  );
}

/** `usual` is the server for an app whose own file does not show its kind. */
function appIn(file: string, text: string, usual: Server | undefined): PythonGuess | undefined {
  const found = (server: Server, name: string): PythonGuess =>
    served(server, file, name, `${file} has ${server === 'uvicorn' ? 'an ASGI' : 'a WSGI'} app`);
  for (const [server, makers] of MAKERS) {
    const name = new RegExp(
      String.raw`^(\w+)(?:, *\w+)*(?: *:[^=\n]+)? *= *(?:\w+\.)?(?:${makers})\(`,
      'm',
    ).exec(text)?.[1];
    if (name) return found(server, name);
  }
  const [, isAsync, plain] =
    /^(async )?def (app|application)\((?:\w+(?::[^,]+)?,\s*){1,2}\w+/m.exec(text) ?? [];
  if (plain) return found(isAsync ? 'uvicorn' : 'gunicorn', plain);
  const kind = /^[wa]sgi\.py$/.exec(posix.basename(file))?.[0];
  const server = kind ? (kind === 'asgi.py' ? 'uvicorn' : 'gunicorn') : usual;
  const made = /^(app|application)(?: *:[^=\n]+)? *= *(?:\w+\.)?(?:create|make|get|build)_\w+\(/m.exec(
    text,
  )?.[1];
  const passedOn = kind && /^(?:from \S+ import .*\b|)(application|app)(?: *=|$)/m.exec(text)?.[1];
  const factory = /^def ((?:create|make)_app)\((?:\s*\w+(?::[^=,)]+)?=[^,)]+,?)*\s*\)/m.exec(text)?.[1];
  const name = made ?? passedOn ?? (factory && `${factory}()`);
  return server && name ? found(server, name) : undefined;
}

/** A module made for a server goes before the app's own, and one near the top before one below. */
const rank = (file: string): number => file.split('/').length * 2 - Number(/(^|\/)[wa]sgi\.py$/.test(file));

export async function guessPython(tree: Tree): Promise<PythonGuess[]> {
  const ofDjango = await django(tree);
  if (ofDjango.length > 0) return ofDjango;
  const texts = await tree.texts((path) => ENTRY_FILE.test(path) && !/^(src\/)?__init__/.test(path));
  const all = [...texts.values()].join('\n');
  const usual = ASGI_FRAMEWORK.test(all)
    ? 'uvicorn'
    : /^\s*(from|import) (flask|bottle|pyramid)\b/m.test(all)
      ? 'gunicorn'
      : undefined;
  const apps = [...texts].flatMap(([file, text]) => {
    const guess = appIn(file, text, usual);
    return guess ? { file, guess } : [];
  });
  const best = Math.min(...apps.map(({ file }) => rank(file)));
  if (apps.length > 0) return apps.flatMap(({ file, guess }) => (rank(file) === best ? guess : []));

  const streamlit = [...texts].filter(
    ([file, text]) => !file.includes('/') && /^import streamlit\b/m.test(text),
  );
  if (streamlit.length > 0)
    return streamlit.map(([file]) => ({
      command: `exec streamlit run ${file} --server.headless true --server.address "$BIND_ADDRESS" --server.port "$PORT"`,
      why: `${file} is a Streamlit app`,
    }));
  const scripts = SCRIPTS.filter((file) => tree.has(file));
  if (scripts.length > 0)
    return scripts.map((file) => ({
      command: `exec python3 ${file}`,
      why: `${file} is the usual entry file`,
    }));
  const named = Object.keys(tableAt(await readToml(tree, 'pyproject.toml'), 'project', 'scripts'));
  if (named.length > 0)
    return named.map((name) => ({
      command: `exec ${shellQuote(name)}`,
      why: `${name} is the only script of pyproject.toml`,
    }));
  return tree.has(BOT) ? [{ line: `worker: python3 ${BOT}`, why: `${BOT} looks like no web server` }] : [];
}
