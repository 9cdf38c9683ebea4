import { PaasError } from '../../errors.ts';
import type { Variables } from '../../state/names.ts';
import { splitWords } from '../../text/shell.ts';
import type { Builder } from '../runtime.ts';
import { installFromNpm } from './npm-tools.ts';
import type { PackageJson } from './package-json.ts';

export interface PackageManager {
  command: string;
  install: string[];
  variables?: Variables;
}

const LOCK_FILES = { npm: 'package-lock.json', pnpm: 'pnpm-lock.yaml', yarn: 'yarn.lock' };
const PNPM_FOR_LOCK_FORMAT: Record<string, string> = { '5': '7', '6': '8' };

/** The package manager that NODE_PACKAGE_MANAGER, package.json or the lock file names, in that order. */
export async function providePackageManager(
  builder: Builder,
  manifest: PackageJson,
  nodeVersion: string,
): Promise<PackageManager> {
  const [asked, ...flags] = splitWords(builder.settings.NODE_PACKAGE_MANAGER ?? '');
  const byLockFile = Object.entries(LOCK_FILES).find(([, file]) => builder.tree.has(file))?.[0];
  const name = asked ?? manifest.packageManager?.split('@')[0] ?? byLockFile ?? 'npm';
  const managers = { npm: () => npm(builder, manifest, nodeVersion, flags), pnpm, yarn, bun: provideBun };
  if (!Object.hasOwn(managers, name)) {
    throw new PaasError(`${name} is not a package manager that paas knows`, 'Use npm, pnpm, yarn or bun.');
  }
  const manager = await managers[name as keyof typeof managers](builder, manifest);
  return { ...manager, install: [...manager.install, ...flags] };
}

async function npm(
  builder: Builder,
  manifest: PackageJson,
  nodeVersion: string,
  flags: string[],
): Promise<PackageManager> {
  builder.requireTool('npm', 'npm');
  // Today's npm does not start on an old Node, which is first on the PATH by now.
  const major = parseInt(nodeVersion.slice(1));
  if (major < 20)
    await provideTool(builder, 'npm', pinned(manifest, 'npm') ?? (major < 18 ? '8' : '10'), undefined);
  const locked = ['package-lock.json', 'npm-shrinkwrap.json'].some((file) => builder.tree.has(file));
  const vendored = builder.tree.entries((path) => path.startsWith('node_modules/')).length > 0;
  const clean = locked && !vendored && !flags.includes('--package-lock=false');
  return { command: 'npm', install: [clean ? 'ci' : 'install', '--include=dev', '--no-audit', '--no-fund'] };
}

async function pnpm(builder: Builder, manifest: PackageJson): Promise<PackageManager> {
  const format = /lockfileVersion: '?(\d)/.exec(await builder.tree.head(LOCK_FILES.pnpm))?.[1];
  await provideTool(builder, 'pnpm', pinned(manifest, 'pnpm') ?? PNPM_FOR_LOCK_FORMAT[format ?? ''], '10');
  const frozen = builder.tree.has(LOCK_FILES.pnpm) ? ['--frozen-lockfile'] : [];
  // Its scripts for node_modules/.bin would otherwise name the folder of the build that installed them.
  return {
    command: 'pnpm',
    install: ['install', '--prod=false', '--config.extend-node-path=false', ...frozen],
  };
}

async function yarn(builder: Builder, manifest: PackageJson): Promise<PackageManager> {
  const version = pinned(manifest, 'yarn');
  const locked = builder.tree.has(LOCK_FILES.yarn);
  const modern =
    /^\D*[2-9]/.test(version ?? '') || (await builder.tree.head(LOCK_FILES.yarn)).includes('__metadata:');
  if (!modern) {
    await provideTool(builder, 'yarn', version, '1');
    return {
      command: 'yarn',
      install: [
        'install',
        '--production=false',
        '--non-interactive',
        ...(locked ? ['--frozen-lockfile'] : []),
      ],
    };
  }
  await installFromNpm(builder, {
    package: '@yarnpkg/cli-dist',
    range: version ?? '4',
    fallback: 'Check its version in package.json.',
  });
  builder.provide({ YARN_NODE_LINKER: 'node-modules', YARN_ENABLE_TELEMETRY: '0' });
  return { command: 'yarn', install: ['install', ...(locked ? ['--immutable'] : [])] };
}

export async function provideBun(builder: Builder, manifest: PackageJson): Promise<PackageManager> {
  const build = `@oven/bun-linux-${process.arch === 'arm64' ? 'aarch64' : 'x64'}`;
  await provideTool(builder, 'bun', pinned(manifest, 'bun'), '1', build);
  const locked = builder.tree.has('bun.lock') || builder.tree.has('bun.lockb');
  return { command: 'bun', install: ['install', ...(locked ? ['--frozen-lockfile'] : [])] };
}

function pinned({ packageManager, engines }: PackageJson, name: string): string | undefined {
  return packageManager?.startsWith(`${name}@`)
    ? packageManager.slice(name.length + 1).split('+')[0]
    : engines[name];
}

/** The version that the app asks for; without one, the server's own copy, or else `usual`. */
async function provideTool(
  builder: Builder,
  command: string,
  version: string | undefined,
  usual: string | undefined,
  from = command,
): Promise<void> {
  if (!version && builder.findTool(command)) return;
  const fallback = `Leave its version open, and as root on the server run: npm install --global ${command}`;
  await installFromNpm(builder, { package: from, range: version ?? usual ?? '*', fallback });
}
