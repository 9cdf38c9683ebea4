import { realpathSync } from 'node:fs';
import { basename } from 'node:path';
import { PaasError } from '../lib/errors.ts';
import { guessPython, type PythonGuess, USUAL_FILES } from './python/entry-points.ts';
import { chooseInstaller, inputsOf, type Installer, PYTHON_LOCK_FILES } from './python/installers.ts';
import { provideInterpreter, wantedPython } from './python/interpreter.ts';
import { COLLECT_STATIC, collectStatic, provideProject } from './python/project.ts';
import { gunicornCommand, provideServer, type Server } from './python/servers.ts';
import { type Builder, firstOf, leavesWebToRuntime, type Runtime } from './runtime.ts';

export const python: Runtime = {
  name: 'python',
  lockFiles: PYTHON_LOCK_FILES,
  downloads: ['.cache/pip', '.cache/uv', '.cache/pypoetry', '.cache/pipenv'],
  tools: /^(python[\d.]*|gunicorn|uvicorn|flask|celery|poetry|uv|pipenv)\b/,
  detect: firstOf([...PYTHON_LOCK_FILES, 'pyproject.toml', 'setup.py']),
  // A script that a Procfile starts with the server's own Python needs no venv.
  detectLate: ({ tree, procfile }) =>
    firstOf(['Pipfile', '.python-version', ...(leavesWebToRuntime(procfile) ? USUAL_FILES : [])])(tree),
  guess: ({ tree }) => guessPython(tree),

  async plan(source) {
    const { appServer } = source.procfile;
    const wsgi = appServer?.kind === 'wsgi' ? appServer.target : undefined;
    const web = wsgi
      ? { command: gunicornCommand(wsgi), shown: `gunicorn ${wsgi}`, why: 'the Procfile has wsgi' }
      : undefined;
    const [version, installer] = [await wantedPython(source), await chooseInstaller(source.tree)];
    const collectsStatic = source.tree.has('manage.py') && !source.settings.DISABLE_COLLECTSTATIC;
    return {
      version,
      install: installer.shown,
      steps: collectsStatic ? [COLLECT_STATIC] : [],
      web,
      async build(builder) {
        const server = wsgi ? 'gunicorn' : (builder.guess as PythonGuess | undefined)?.server;
        await provideVenv(builder, await provideInterpreter(builder, version), installer, server);
        await provideProject(builder);
        await builder.buildStep(async () => collectsStatic && collectStatic(builder));
        return web?.command;
      },
    };
  },
};

async function provideVenv(
  builder: Builder,
  interpreter: string,
  installer: Installer,
  server: Server | undefined,
): Promise<void> {
  await installer.provideTool?.(builder);
  const inputs = [
    realpathSync(interpreter),
    await inputsOf(builder, installer),
    server === 'uvicorn' ? server : Boolean(server),
  ];
  const venv = builder.cache('python', inputs);
  builder.provide({ VIRTUAL_ENV: venv.folder, PIP_DISABLE_PIP_VERSION_CHECK: '1' });
  // The venv is shared between builds, so `uv run` must use it and leave it alone, whatever .python-version says.
  builder.provide({ UV_PROJECT_ENVIRONMENT: venv.folder, UV_PYTHON: venv.folder, UV_NO_SYNC: '1' });
  // gunicorn and uvicorn trust nginx's X-Forwarded-Proto only from these. The last is how it appears on [::].
  builder.provide({ FORWARDED_ALLOW_IPS: '127.0.0.1,::1,::ffff:127.0.0.1' });
  builder.prependPath(`${venv.folder}/bin`);

  if (venv.ready) builder.report.info('Dependencies are unchanged');
  else {
    if (!(await builder.ask([interpreter, '-I', '-c', 'import ensurepip'])).ok) {
      const name = basename(realpathSync(interpreter));
      throw new PaasError(
        `${name} cannot make a venv`,
        `As root on the server, run: apt-get install ${name}-venv`,
      );
    }
    await venv.fill(async () => {
      // Without -I, a module of the app such as shutil.py would stand in for Python's own.
      await builder.run([interpreter, '-I', '-m', 'venv', venv.folder]);
      await installer.install(builder);
      if (server) await provideServer(builder, venv.folder, server);
    });
  }
}
