import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { requireUser } from '../../../lib/system/accounts.ts';
import { exec } from '../../../lib/system/exec.ts';
import type { App } from '../../../state/app.ts';
import type { Host } from '../../../state/host.ts';

export const REGISTRY_USER = 'docker-registry';

export const registryConfig = ({ paths }: Host): string => join(paths.clusterRegistry, 'config.yml');

const repositories = ({ paths }: Host): string =>
  join(paths.clusterRegistryImages, 'docker/registry/v2/repositories');

const asRegistry = (argv: string[]): Promise<string> =>
  exec(argv, { ...requireUser(REGISTRY_USER), cwd: '/' });

/** Frees the layers that no image has. No upload may be under way. */
export async function collectGarbage(host: Host): Promise<void> {
  if (existsSync(repositories(host)))
    await asRegistry(['docker-registry', 'garbage-collect', registryConfig(host)]);
}

export async function removeRepository(app: App): Promise<void> {
  if (app.host.cluster) await asRegistry(['rm', '-rf', join(repositories(app.host), app.name)]);
}

export async function renameRepository(old: App, app: App): Promise<void> {
  const [from = '', to = ''] = [old, app].map(({ name }) => join(repositories(app.host), name));
  if (!app.host.cluster || !existsSync(from)) return;
  await removeRepository(app);
  await asRegistry(['mv', '-T', from, to]);
}
