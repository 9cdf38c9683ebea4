import { realpathSync } from 'node:fs';
import { PaasError } from '../errors.ts';
import { gunicornCommand, provideGunicorn } from './python/gunicorn.ts';
import { chooseInstaller, PYTHON_LOCK_FILES } from './python/installers.ts';
import { provideProject } from './python/project.ts';
import type { Builder, Runtime } from './runtime.ts';

export const python: Runtime = {
  name: 'python',
  lockFiles: PYTHON_LOCK_FILES,
  tools: /^(python[\d.]*|gunicorn|uvicorn|flask|celery|poetry|uv|pipenv)\b/,
  detect: (tree) => [...PYTHON_LOCK_FILES, 'pyproject.toml', 'setup.py'].some((file) => tree.has(file)),

  async build(builder) {
    const { appServer } = builder.procfile;
    const wsgi = appServer?.kind === 'wsgi' ? appServer.target : undefined;
    const command = await interpreterName(builder);
    const interpreter = builder.requireTool(command, `${command}-venv`);
    const installer = await chooseInstaller(builder);
    const venv = builder.cache('python', [realpathSync(interpreter), installer.inputs, Boolean(wsgi)]);
    builder.provide({ VIRTUAL_ENV: venv.folder, PIP_DISABLE_PIP_VERSION_CHECK: '1' });
    // The venv is shared between builds, so `uv run` must use it and leave it alone.
    builder.provide({ UV_PROJECT_ENVIRONMENT: venv.folder, UV_NO_SYNC: '1' });
    builder.prependPath(`${venv.folder}/bin`);

    if (venv.ready) builder.report.info('Dependencies are unchanged');
    else {
      if (!(await builder.succeeds([interpreter, '-c', 'import ensurepip']))) {
        throw new PaasError(
          `${command} cannot make a venv`,
          `As root on the server, run: apt-get install ${command}-venv`,
        );
      }
      await venv.fill(async () => {
        await builder.run([interpreter, '-m', 'venv', venv.folder]);
        await installer.install();
        if (wsgi) await provideGunicorn(builder, venv.folder);
      });
    }
    await provideProject(builder);
    return wsgi && gunicornCommand(wsgi);
  },
};

/** Only the first two parts of a version count: patch releases come with the distribution. */
async function interpreterName({ settings, tree }: Builder): Promise<string> {
  const file = ['.python-version', 'runtime.txt'].find((name) => tree.has(name));
  const asked =
    settings.PYTHON_VERSION ?? (file && (await tree.text(file))?.replace(/#.*/g, '').trim()) ?? '3';
  const version = /^(?:c?python[-@]?)?(\d(?:\.\d+)?)/.exec(asked)?.[1];
  if (!version)
    throw new PaasError(`${file} does not hold a Python version`, 'Write one such as 3.12 in it.');
  return `python${version}`;
}
