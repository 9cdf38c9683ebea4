import { test } from 'vitest';
import { DOMAIN } from '../support/client.js';
import { expectToSurviveCuts, PRELOAD, useCuttableServer } from '../support/power-cuts.js';

const server = useCuttableServer({ setUp: false });
const setUp = (on) => on.shell(`${PRELOAD} paas setup --domain ${DOMAIN} --key /root/admin.pub`);
const uninstall = (on) => on.shell(`${PRELOAD} paas uninstall`);

test('a power cut in setup, a first push, uninstall, and a setup that brings the apps back', async () => {
  await expectToSurviveCuts(server, setUp, { inStages: true });
  const repo = await server.repo('first', { Procfile: 'static: .\n', version: 'one' });
  await expectToSurviveCuts(server, () => repo.push(), { inStages: true });
  await expectToSurviveCuts(server, uninstall, { inStages: true, leavesServer: false });
  await expectToSurviveCuts(server, setUp, { inStages: true });
}, 14_400_000);
