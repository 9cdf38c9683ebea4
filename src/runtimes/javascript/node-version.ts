import { realpathSync } from 'node:fs';
import { PaasError } from '../../errors.ts';
import type { Builder } from '../runtime.ts';
import { installFromNpm } from './npm-tools.ts';
import type { PackageJson } from './package-json.ts';

/** Puts a Node that suits the app on the PATH, and returns its version. */
export async function provideNode(builder: Builder, manifest: PackageJson): Promise<string> {
  const installed = await currentVersion(builder);
  const range = await wantedRange(builder, manifest);
  if (!range) return installed;
  const { satisfies, validRange } = await import('semver');
  if (!validRange(range)) {
    throw new PaasError(
      `${range} is not a Node version`,
      'Set NODE_VERSION or engines.node to one such as 22 or 22.x.',
    );
  }
  if (satisfies(installed, range)) return installed;
  const fallback = `Check that Node ${range} exists, or install it on the server, or ask for ${installed}, which is there.`;
  await installFromNpm(builder, { package: `node-linux-${process.arch}`, range, fallback });
  return currentVersion(builder);
}

async function wantedRange({ settings, tree }: Builder, manifest: PackageJson): Promise<string | undefined> {
  const declared = settings.NODE_VERSION ?? manifest.engines.node;
  if (declared) return declared;
  const inFile = ((await tree.text('.node-version')) ?? (await tree.text('.nvmrc')))?.trim();
  // These files may also hold an alias such as lts/*, which names no version.
  return inFile && /^v?\d[\d.]*$/.test(inFile) ? inFile : undefined;
}

async function currentVersion(builder: Builder): Promise<string> {
  const isOurs = realpathSync(builder.requireTool('node', 'nodejs')) === realpathSync(process.execPath);
  return isOurs ? process.version : builder.output(['node', '--version']);
}
