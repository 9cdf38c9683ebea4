import { statSync } from 'node:fs';
import { provideNodeModules } from './node-modules.ts';
import { allDependencies, readPackageJson } from './package-json.ts';
import type { Runtime } from './runtime.ts';

const INSTALL_SCRIPTS = ['preinstall', 'install', 'postinstall', 'prepare'];

export const node: Runtime = {
  name: 'node',
  detect: (tree) => tree.has('package.json'),

  async build(builder) {
    const { tree } = builder;
    const manifest = await readPackageJson(tree);
    const { size, mtimeMs } = statSync(builder.requireTool('node', 'nodejs'));
    builder.requireTool('npm', 'npm');
    builder.provide({ NODE_ENV: 'production', npm_config_update_notifier: 'false' });
    builder.prependPath(`${builder.folder}/node_modules/.bin`);

    const defined = (names: string[]): string[] => names.filter((name) => manifest.scripts[name]);
    const installScripts = defined(INSTALL_SCRIPTS);
    const buildScripts = defined(['heroku-postbuild', 'build']).slice(0, 1);
    const runScripts = async (names: string[]): Promise<void> => {
      for (const name of names) await builder.run(['npm', 'run', name]);
    };
    const locked = tree.has('package-lock.json') || tree.has('npm-shrinkwrap.json');
    const needsInstall = Object.keys(allDependencies(manifest)).length > 0 || Boolean(manifest.workspaces);
    const hasTasks = builder.procfile.processes.some(({ kind }) => kind === 'task');

    await runScripts(defined(['heroku-prebuild']));
    const skipped =
      !needsInstall ||
      (await provideNodeModules(builder, {
        manifest,
        toolchain: [size, mtimeMs],
        writable: hasTasks || installScripts.length + buildScripts.length > 0,
        install: () =>
          builder.run(['npm', locked ? 'ci' : 'install', '--include=dev', '--no-audit', '--no-fund']),
      }));
    // The app's own install scripts depend on its code, so they run even when the install does not.
    await runScripts([...(skipped ? installScripts : []), ...buildScripts]);
    return manifest.scripts.start || tree.has('server.js') ? 'npm start' : undefined;
  },
};
