import { test } from 'vitest';
import { DOMAIN } from '../support/client.js';
import { expectToSurviveCuts, PRELOAD, useCuttableServer } from '../support/power-cuts.js';

const server = useCuttableServer({ setUp: false });
const setUp = (on) => on.shell(`${PRELOAD} paas setup --domain ${DOMAIN} --key /root/admin.pub`);

test('a power cut in setup', () => expectToSurviveCuts(server, setUp, { inStages: true }));

test('a power cut in a first push', async () => {
  const repo = await server.repo('first', { Procfile: 'static: .\n', version: 'one' });
  await expectToSurviveCuts(server, () => repo.push(), { inStages: true });
});

test('a power cut in uninstall', () =>
  expectToSurviveCuts(server, (on) => on.shell(`${PRELOAD} paas uninstall`), {
    inStages: true,
    leavesServer: false,
  }));

test('a power cut in a setup that brings the apps back', () =>
  expectToSurviveCuts(server, setUp, { inStages: true }));
