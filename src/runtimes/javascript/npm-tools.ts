import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { PaasError } from '../../lib/errors.ts';
import { readIfPresent } from '../../lib/system/files.ts';
import type { Variables } from '../../state/names.ts';
import type { Builder } from '../runtime.ts';
import { nodeBuild } from './builds.ts';
import { type PackageJson, tryPackageJson } from './package-json.ts';

const QUICK = ['--no-audit', '--no-fund', '--no-update-notifier', '--fetch-retries=1'];

export interface PackageManager {
  command: string;
  major?: number;
  install: string[];
  /** For the build's scripts, so that an install of their own gets dev dependencies despite NODE_ENV. */
  variables: Variables;
}

interface Tool {
  package: string;
  range: string;
  /** A range within `range` to take if the registry has a version of it; several are tried in order. */
  prefer?: string[];
  /** The Node that the choice was made for, if it depends on that. */
  forNode?: string;
  /** What to tell the user if the registry cannot give it. */
  fallback?: string;
}

/** Installs a tool from the npm registry for this app alone, and puts it on the PATH. */
export async function installFromNpm(builder: Builder, tool: Tool): Promise<void> {
  const cache = builder.cache('tool', [tool.package, tool.range, tool.forNode]);
  if (!cache.ready) {
    builder.requireTool('npm', 'npm');
    // The server's npm may not start on the Node that was fetched for the app.
    const onServer = { PATH: builder.serverPath() };
    const flags = ['--prefix', cache.folder, ...QUICK];
    await cache.fill(async () => {
      const listed =
        tool.prefer &&
        (await builder.ask(['npm', 'view', ...flags, '--json', tool.package, 'versions'], onServer));
      const spec = `${tool.package}@${(listed?.ok && (await preferred(tool, listed.output))) || tool.range}`;
      const install = ['npm', 'install', ...flags, '--no-save', '--ignore-scripts', '--loglevel=error', spec];
      // That build calls its processor armv7l, and npm calls it arm.
      if (tool.package === nodeBuild('arm')) install.push('--force');
      builder.report.info(`Fetching ${spec}`);
      const { ok, output } = await builder.ask(install, onServer);
      if (ok) return;
      builder.report.info(output);
      throw new PaasError(
        `this app needs ${spec}, which npm could not install`,
        tool.fallback ?? 'Check that this version exists, and that the server can reach the npm registry.',
      );
    });
  }
  // Packages that hold one binary do not always declare it.
  builder.prependPath(`${cache.folder}/node_modules/${tool.package}/bin`);
  builder.prependPath(`${cache.folder}/node_modules/.bin`);
}

async function preferred({ range, prefer = [] }: Tool, listing: string): Promise<string | undefined> {
  const { maxSatisfying, satisfies } = await import('semver');
  const versions = (listing.match(/(?<=")\d+\.\d+\.\d+(?=")/g) ?? []).filter((version) =>
    satisfies(version, range),
  );
  return prefer.map((wish) => maxSatisfying(versions, wish)).find((version) => version !== null);
}

/** The package.json of the tool that is first on the PATH. Reading it is far quicker than asking the tool. */
export function manifestOfTool(builder: Builder, command: string): PackageJson | undefined {
  try {
    const program = realpathSync(builder.findTool(command) ?? '');
    return ['..', '../..']
      .map((up) => tryPackageJson(readIfPresent(join(program, up, 'package.json'))))
      .find((manifest) => manifest?.name === command);
  } catch {
    return undefined;
  }
}

/** Its major version, or NaN. */
export async function majorOfTool(builder: Builder, command: string): Promise<number> {
  const version =
    manifestOfTool(builder, command)?.version ?? (await builder.ask([command, '--version'])).output;
  return Number(/^(\d+)\.\d+\./m.exec(version)?.[1]);
}

/** Whether the server has the tool, in a version within `range` if there is one. */
export async function serverHas(
  builder: Builder,
  command: string,
  range: string | undefined,
): Promise<boolean> {
  if (!range) return Boolean(builder.findTool(command));
  const version = manifestOfTool(builder, command)?.version;
  return Boolean(version && (await import('semver')).satisfies(version, range));
}
