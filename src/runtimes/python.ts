import { realpathSync } from 'node:fs';
import { basename } from 'node:path';
import { PaasError } from '../lib/errors.ts';
import { gunicornCommand, provideGunicorn } from './python/gunicorn.ts';
import { chooseInstaller, PYTHON_LOCK_FILES } from './python/installers.ts';
import { provideInterpreter, wantedPython } from './python/interpreter.ts';
import { provideProject } from './python/project.ts';
import type { Runtime } from './runtime.ts';

export const python: Runtime = {
  name: 'python',
  lockFiles: PYTHON_LOCK_FILES,
  downloads: ['.cache/pip', '.cache/uv', '.cache/pypoetry', '.cache/pipenv'],
  tools: /^(python[\d.]*|gunicorn|uvicorn|flask|celery|poetry|uv|pipenv)\b/,
  detect: (tree) => [...PYTHON_LOCK_FILES, 'pyproject.toml', 'setup.py'].some((file) => tree.has(file)),
  check: (source) => wantedPython(source).then(() => false),

  async build(builder) {
    const { appServer } = builder.procfile;
    const wsgi = appServer?.kind === 'wsgi' ? appServer.target : undefined;
    const interpreter = await provideInterpreter(builder);
    const installer = await chooseInstaller(builder);
    const venv = builder.cache('python', [realpathSync(interpreter), installer.inputs, Boolean(wsgi)]);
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
        await installer.install();
        if (wsgi) await provideGunicorn(builder, venv.folder);
      });
    }
    await provideProject(builder);
    return wsgi && gunicornCommand(wsgi);
  },
};
