import { readFileSync } from 'node:fs';
import { beforeAll, test } from 'vitest';
import { expectToSurviveCuts, PRELOAD, useCuttableServer } from '../support/power-cuts.js';
import { must } from '../support/shell.js';
import { probeApp } from '../support/suite.js';

const server = useCuttableServer();
const inputs = { auth: 'letmein\n' };
const ssh = (command) => (on) => on.ssh(command, { input: inputs[command.split(':')[0]] });
let repo;

beforeAll(async () => {
  repo = await server.deploy('app', probeApp({ Procfile: 'web: node probe.cjs\ncron: 0 0 29 2 * true\n' }));
  inputs.keys = readFileSync(`${await server.makeKey('second')}.pub`);
  inputs.certs = await must(
    'openssl req -x509 -newkey rsa:2048 -nodes -keyout - -subj /CN=own -addext subjectAltName=DNS:app.apps.test'.split(
      ' ',
    ),
  );
});

test('a power cut in a push, and in the rollback to the code before it', async () => {
  await repo.commit({ version: 'two' });
  await expectToSurviveCuts(server, () => repo.push());
  await expectToSurviveCuts(server, ssh('rollback app v1'));
});

test('a power cut in a push that deploys nothing', () =>
  expectToSurviveCuts(server, () => repo.push('main:side')));

test('a power cut in the push of a preview, and in its destruction', async () => {
  await expectToSurviveCuts(server, () => repo.push('main:refs/heads/preview/one'), { inStages: true });
  await expectToSurviveCuts(server, ssh('destroy app--one'), { inStages: true });
});

test.each(['config:set app A=1', 'ps:scale app web=2'])('a power cut in %s', (command) =>
  expectToSurviveCuts(server, ssh(command)),
);

test.each([
  ['domains:add app more.example.com', 'domains:remove app more.example.com'],
  ['certs:add app', 'certs:remove app'],
  ['stop app', 'start app'],
  ['keys:add second', 'keys:remove second'],
])('a power cut in %s, and in %s', async (...commands) => {
  for (const command of commands) await expectToSurviveCuts(server, ssh(command));
});

test('a power cut in auth:set', async () => {
  await expectToSurviveCuts(server, ssh('auth:set app visitor --stdin'));
  await server.paas('auth:unset app');
});

test('a power cut in nginx:trust', () =>
  expectToSurviveCuts(server, (on) => on.shell(`${PRELOAD} paas nginx:trust app`)));
