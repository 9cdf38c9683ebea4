import type { Settings } from '../../env/settings.ts';
import { PaasError } from '../../lib/errors.ts';
import { splitWords } from '../../lib/text/shell.ts';
import type { Builder } from '../runtime.ts';
import { bunBuild } from './builds.ts';
import type { NodeInUse } from './node-version.ts';
import { installFromNpm, type PackageManager, serverHas } from './npm-tools.ts';
import { provideNpm } from './npm.ts';
import { type PackageJson, pinned } from './package-json.ts';
import { providePnpm } from './pnpm.ts';
import { BUN_LOCKS, PNPM_WORKSPACE, type Project } from './workspace.ts';

const MANAGERS = { npm: provideNpm, pnpm: providePnpm, yarn: provideYarn, bun: provideBun };
const MARKS = [
  ['package-lock.json', 'npm'],
  ['pnpm-lock.yaml', 'pnpm'],
  ['yarn.lock', 'yarn'],
];
const WORKSPACE_MARKS = [...BUN_LOCKS.map((file) => [file, 'bun']), [PNPM_WORKSPACE, 'pnpm']];

/** The package manager that NODE_PACKAGE_MANAGER, package.json or the lock file names, in that order. */
export function choosePackageManager(
  settings: Settings,
  project: Project,
): { name: keyof typeof MANAGERS; flags: string[] } {
  const { app, top } = project;
  const [asked, ...flags] = splitWords(settings.NODE_PACKAGE_MANAGER ?? '');
  const byFile = [...MARKS, ...(app === top ? [] : WORKSPACE_MARKS)].find(([file = '']) =>
    top.tree.has(file),
  )?.[1];
  const name = asked ?? withPins(project).packageManager?.split('@')[0] ?? byFile ?? 'npm';
  if (Object.hasOwn(MANAGERS, name)) return { name: name as keyof typeof MANAGERS, flags };
  throw new PaasError(`${name} is not a package manager that paas knows`, 'Use npm, pnpm, yarn or bun.');
}

/** `builder` is at the project's top. */
export async function providePackageManager(
  builder: Builder,
  project: Project,
  node: NodeInUse,
): Promise<PackageManager> {
  const { name, flags } = choosePackageManager(builder.settings, project);
  const manager = await MANAGERS[name](builder, withPins(project), node, flags);
  return { ...manager, install: [...manager.install, ...flags] };
}

/** The top's manifest, with the versions that only the app names. */
export function withPins({ app, top }: Project): PackageJson {
  return {
    ...top.manifest,
    packageManager: top.manifest.packageManager ?? app.manifest.packageManager,
    engines: { ...app.manifest.engines, ...top.manifest.engines },
  };
}

async function provideYarn(builder: Builder, manifest: PackageJson): Promise<PackageManager> {
  const version = pinned(manifest, 'yarn');
  const locked = builder.tree.has('yarn.lock');
  const modern =
    /^\D*[2-9]/.test(version ?? '') || (await builder.tree.head('yarn.lock')).includes('__metadata:');
  if (!modern) {
    if (!(await serverHas(builder, 'yarn', version)))
      await installFromNpm(builder, { package: 'yarn', range: version ?? '1', prefer: ['1'] });
    return {
      command: 'yarn',
      install: [
        'install',
        '--production=false',
        '--non-interactive',
        ...(locked ? ['--frozen-lockfile'] : []),
      ],
      variables: { npm_config_include: 'dev', YARN_PRODUCTION: 'false' },
    };
  }
  await installFromNpm(builder, { package: '@yarnpkg/cli-dist', range: version ?? '4' });
  builder.provide({ YARN_NODE_LINKER: 'node-modules', YARN_ENABLE_TELEMETRY: '0' });
  return {
    command: 'yarn',
    install: ['install', ...(locked ? ['--immutable'] : [])],
    variables: { npm_config_include: 'dev' },
  };
}

export async function provideBun(builder: Builder, manifest: PackageJson): Promise<PackageManager> {
  const version = pinned(manifest, 'bun');
  if (version || !builder.findTool('bun'))
    await installFromNpm(builder, { package: bunBuild(process.arch), range: version ?? '1' });
  const locked = BUN_LOCKS.some((file) => builder.tree.has(file));
  return {
    command: 'bun',
    // A hard link would let a build that edits a package change Bun's cache, and so other releases.
    install: ['install', '--backend=copyfile', ...(locked ? ['--frozen-lockfile'] : [])],
    variables: { npm_config_include: 'dev' },
  };
}
