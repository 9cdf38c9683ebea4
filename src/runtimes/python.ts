import { realpathSync } from 'node:fs';
import { gunicornCommand, provideGunicorn } from './gunicorn.ts';
import type { Runtime } from './runtime.ts';

export const python: Runtime = {
  name: 'python',
  detect: (tree, procfile) => tree.has('requirements.txt') || procfile.appServer?.kind === 'wsgi',

  async build(builder) {
    const { tree, procfile } = builder;
    const interpreter = builder.requireTool('python3', 'python3-venv');
    const wsgi = procfile.appServer?.kind === 'wsgi' ? procfile.appServer.target : undefined;
    const venv = builder.cache('python', [
      realpathSync(interpreter),
      tree.fingerprint((path) => /(requirements|constraints).*\.txt$|\.whl$/.test(path)),
      Boolean(wsgi),
    ]);
    builder.provide({ VIRTUAL_ENV: venv.folder, PYTHONUNBUFFERED: '1', PIP_DISABLE_PIP_VERSION_CHECK: '1' });
    builder.prependPath(`${venv.folder}/bin`);
    if (venv.ready) builder.report.info('Dependencies are unchanged');
    else {
      await venv.fill(async () => {
        await builder.run([interpreter, '-m', 'venv', venv.folder]);
        if (tree.has('requirements.txt')) await builder.run(['pip', 'install', '-r', 'requirements.txt']);
        if (wsgi) await provideGunicorn(builder, venv.folder);
      });
    }
    return wsgi && gunicornCommand(wsgi);
  },
};
