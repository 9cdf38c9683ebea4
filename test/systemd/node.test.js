import { afterAll, beforeAll, expect, test } from 'vitest';
import { SystemdServer } from '../support/servers.js';
import { expectFailure, probeApp } from '../support/suite.js';

const server = new SystemdServer();
const setUpWith = (node) =>
  server.shell(`${node} /usr/bin/paas setup --domain apps.test --key /root/admin.pub`);

beforeAll(async () => {
  await server.boot();
  await server.sh('mv /usr/bin/node /root/node');
});
afterAll(() => server.stop());

test('setup refuses a Node that is too old, before it changes anything', async () => {
  const installed = async () => (await server.shell('ls -lR --full-time /opt/paas')).output;
  const before = await installed();
  await server.sh(
    `echo "Object.defineProperty(process.versions, 'node', { value: '18.19.1' })" >/root/old.cjs`,
  );
  await expectFailure(
    setUpWith('/root/node -r /root/old.cjs'),
    'needs Node 20.19 or later, and /root/node is 18.19.1',
  );
  expect(await installed()).toBe(before);
});

test.each([
  [
    'snap',
    '/snap/node/100',
    'ln -s 100 /snap/node/current',
    'mv /snap/node/100 /snap/node/101; ln -sfn 101 /snap/node/current',
  ],
  [
    'link',
    '/opt/node-v22.1.0',
    'ln -s /opt/node-v22.1.0/bin/node /usr/local/bin',
    'mv /opt/node-v22.1.0 /opt/node-v22.2.0; ln -sf /opt/node-v22.2.0/bin/node /usr/local/bin',
  ],
  ['nvm', '/usr/local/nvm/v22.1.0', 'rm -f /usr/local/bin/node', 'rm -r /usr/local/nvm'],
])('with Node from %s, paas and the apps outlive the folder %s', async (app, folder, install, update) => {
  await server.sh(`install -D /root/node ${folder}/bin/node; ${install}`);
  expect((await setUpWith(`${folder}/bin/node`)).output).toContain('paas is ready');
  await server.deploy(app, probeApp());
  await server.sh(update);
  expect(await server.paas(`restart ${app}`)).toContain('is live');
});
