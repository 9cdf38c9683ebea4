import { readFileSync } from 'node:fs';
import { beforeAll, test } from 'vitest';
import { expectToSurviveCuts, PRELOAD, useCuttableServer } from '../support/power-cuts.js';
import { must } from '../support/shell.js';
import { probeApp } from '../support/suite.js';

const server = useCuttableServer();
const inputs = { auth: 'letmein\n' };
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

test('a power cut in a push', async () => {
  await repo.commit({ version: 'two' });
  await expectToSurviveCuts(server, () => repo.push());
});

test('a power cut in a push that deploys nothing', () =>
  expectToSurviveCuts(server, () => repo.push('main:side')));

test('a power cut in the push of a preview', () =>
  expectToSurviveCuts(server, () => repo.push('main:refs/heads/preview/one'), { inStages: true }));

test('a power cut in the destruction of a preview', () =>
  expectToSurviveCuts(server, (on) => on.ssh('destroy app--one'), { inStages: true }));

test.each([
  'config:set app A=1',
  'rollback app v1',
  'ps:scale app web=2',
  'domains:add app more.example.com',
  'domains:remove app more.example.com',
  'certs:add app',
  'certs:remove app',
  'stop app',
  'start app',
  'keys:add second',
  'keys:remove second',
  'auth:set app visitor --stdin',
])('a power cut in %s', (command) =>
  expectToSurviveCuts(server, (on) => on.ssh(command, { input: inputs[command.split(':')[0]] })),
);

test('a power cut in nginx:trust', () =>
  expectToSurviveCuts(server, (on) => on.shell(`${PRELOAD} paas nginx:trust app`)));
