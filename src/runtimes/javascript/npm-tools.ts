import { PaasError } from '../../errors.ts';
import type { Builder } from '../runtime.ts';

interface Tool {
  package: string;
  range: string;
  /** What to tell the user if the registry cannot give it. */
  fallback: string;
}

/** Installs a tool from the npm registry for this app alone, and puts it on the PATH. */
export async function installFromNpm(builder: Builder, tool: Tool): Promise<string> {
  const spec = `${tool.package}@${tool.range}`;
  const cache = builder.cache('tool', spec);
  if (!cache.ready) {
    builder.requireTool('npm', 'npm');
    const flags = ['--no-save', '--no-audit', '--no-fund', '--ignore-scripts', '--fetch-retries=1'];
    await cache
      .fill(() => builder.run(['npm', 'install', '--prefix', cache.folder, ...flags, spec]))
      .catch((error) => {
        if (!(error instanceof PaasError) || !error.message.startsWith('npm install')) throw error;
        throw new PaasError(`this app needs ${spec}, which npm could not install`, tool.fallback);
      });
  }
  // Packages that hold one binary do not always declare it.
  builder.prependPath(`${cache.folder}/node_modules/${tool.package}/bin`);
  builder.prependPath(`${cache.folder}/node_modules/.bin`);
  return cache.folder;
}
