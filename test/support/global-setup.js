import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { ensureImage } from './image.js';
import { Machine } from './machine.js';
import { pack } from './package.js';
import { must, run, scratch } from './shell.js';
import { TOOLCHAIN_PACKAGES } from './toolchains.js';

export default async function setup({ vitest }) {
  if (vitest.projects.every(({ name }) => name === 'unit')) return;
  const folder = scratch('paas-test');
  chmodSync(folder, 0o755);
  const tarball = await pack(folder);
  await must(['npm', 'install', '--global', '--offline', '--prefix', folder, tarball]);
  Object.assign(process.env, {
    PAAS_TEST_SCRATCH: folder,
    PAAS_TEST_TARBALL: tarball,
    PAAS_TEST_BIN: join(folder, 'bin/paas'),
  });

  const usesHosts = vitest.projects.some(({ name }) => !['unit', 'embedded'].includes(name));
  if (usesHosts) await ensureImage(process.env.PAAS_TEST_RUNTIMES ? TOOLCHAIN_PACKAGES : []);
  return async () => {
    if (usesHosts) await Machine.sweep();
    await run(['chmod', '-R', 'u+rwX', folder]);
    await run(['rm', '-rf', folder]);
  };
}
