import { chmodSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { ensureImage, STORE } from './image.js';
import { Machine } from './machine.js';
import { pack } from './package.js';
import { COMMIT_SEED } from './seed.js';
import { ContainerServer, SystemdServer } from './servers.js';
import { must, run, scratch } from './shell.js';
import { TOOLCHAIN_PACKAGES } from './toolchains.js';

/** The projects whose tests use COMMIT_SEED. */
const SEEDED_BY_COMMIT = ['sweeps', 'cluster', 'containers'];

/** Beside the machines, so that a copy can be renamed into one, and named like them, so that it is swept with them. */
async function makeTemplate(server) {
  const folder = mkdtempSync(join(STORE, `paas-${process.pid}-`));
  try {
    await server.start();
    await server.saveAsTemplate(folder);
  } finally {
    await server.stop();
  }
  return folder;
}

export default async function setup({ vitest }) {
  if (vitest.projects.every(({ name }) => name === 'unit')) return;
  if (vitest.projects.some(({ name }) => SEEDED_BY_COMMIT.includes(name)))
    console.log(`The seed of this run is ${COMMIT_SEED}. To repeat it, set PAAS_TEST_SEED=${COMMIT_SEED}.`);
  // A commit that is made during the run changes nothing.
  process.env.PAAS_TEST_COMMIT_SEED = COMMIT_SEED;
  const folder = scratch('paas-test');
  chmodSync(folder, 0o755);
  const tarball = await pack(folder);
  await must(['npm', 'install', '--global', '--offline', '--prefix', folder, tarball]);
  Object.assign(process.env, {
    PAAS_TEST_SCRATCH: folder,
    PAAS_TEST_TARBALL: tarball,
    PAAS_TEST_BIN: join(folder, 'bin/paas'),
  });
  // No test leaves this machine, and extra CAs nearly double the time that Node takes to start.
  delete process.env.NODE_EXTRA_CA_CERTS;

  const usesHosts = vitest.projects.some(({ name }) => !['unit', 'embedded'].includes(name));
  if (vitest.projects.some(({ name }) => !['unit', 'embedded', 'vm'].includes(name)))
    await ensureImage(process.env.PAAS_TEST_RUNTIMES ? TOOLCHAIN_PACKAGES : []);
  const templates = [];
  for (const [projects, server, variable] of [
    [['systemd'], SystemdServer, 'PAAS_TEST_TEMPLATE'],
    [['containers', 'cluster'], ContainerServer, 'PAAS_TEST_CONTAINER_TEMPLATE'],
  ]) {
    if (vitest.projects.some(({ name }) => projects.includes(name)))
      templates.push((process.env[variable] = await makeTemplate(new server())));
  }
  return async () => {
    await run(['rm', '-rf', ...templates]);
    if (usesHosts) await Machine.sweep();
    await run(['chmod', '-R', 'u+rwX', folder]);
    await run(['rm', '-rf', folder]);
  };
}
