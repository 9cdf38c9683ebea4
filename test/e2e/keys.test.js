import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { verbOf } from '../../src/commands/kit/command.ts';
import { COMMANDS } from '../../src/commands/table.ts';
import { succeeded } from '../support/shell.js';
import { expectFailure, probeApp, useServer } from '../support/suite.js';

const server = useServer();
let key;
let repo;

beforeAll(async () => {
  key = await server.makeKey('intern');
  await server.paas('keys:add intern --app mine', { input: readFileSync(`${key}.pub`) });
  await server.deploy(
    'mine-secret',
    // No test asks for the first name, so only a leak can put it in what the key sees.
    probeApp({
      ENV: 'NGINX_SERVER_NAME=hidden.example.com,taken.example.com,*.wild.example.com\nPAAS_ADDONS=redis\n',
    }),
  );
  repo = await server.repo('mine', probeApp());
  await succeeded(repo.git(['push', 'paas', 'main', 'main:preview/one'], { key }));
});

const AS_CLIENTS_SEND = { scp: 'scp -f <app>/ENV', rsync: 'rsync --server --sender . <app>/ENV' };

/** The command with a word for each required operand. */
const commandLine = (command, app) =>
  (AS_CLIENTS_SEND[verbOf(command)] ?? command.usage)
    .replace(/[<[]app[>\]]/, app)
    .replace(/ \[.*?\]/g, '')
    .replace(/<.*?>/g, 'x');

test.each(COMMANDS.map((command) => [verbOf(command), command]))(
  '%s keeps a limited key to its own apps',
  async (_, command) => {
    const takesApp = /[<[]app[>\]]/.test(command.usage);
    expect(takesApp ? ['app', 'apps'] : ['apps', 'server', 'nothing']).toContain(command.on);
    if (command.on === 'server' || command.needsAdmin)
      return void (await expectFailure(
        server.ssh(commandLine(command, 'mine'), { key }),
        'needs an admin key',
      ));
    if (takesApp)
      await expectFailure(
        server.ssh(commandLine(command, 'mine-secret'), { key }),
        'has no access to mine-secret',
      );
    if (command.on !== 'app')
      expect(await server.paas(commandLine(command, ''), { key })).not.toMatch(/secret|hidden/);
  },
);

test('a limited key operates its app and its previews, and learns nothing of others', async () => {
  expect((await server.json('apps', { key })).map(({ name }) => name)).toEqual(['mine', 'mine--one']);
  await server.paas('config:set mine--one TOKEN=hunter2', { key });
  expect(await expectFailure(server.ssh('ps mine-secre', { key }), 'has no access')).not.toContain(
    'Did you mean',
  );
  await expectFailure(repo.git(['push', `${server.target}:other`, 'main'], { key }), 'has no access');
  for (const name of ['taken.example.com/login', 'pay.wild.example.com', 'future.apps.test']) {
    await expectFailure(server.ssh(`domains:add mine ${name}`, { key }), 'belongs to another app');
  }
  await server.paas('domains:add mine free.example.com', { key });
});

test('a name is judged by the rights of whoever asked for it, whenever it goes live', async () => {
  const denied = (running) => expectFailure(running, 'the key intern has no access');
  await denied(
    server.ssh('config:set mine --no-restart NGINX_SERVER_NAME=own.example.com,taken.example.com/login', {
      key,
    }),
  );

  // Free when it is asked for, and another app's by the time that an admin's change would serve it.
  await server.paas('config:set mine --no-restart NGINX_SERVER_NAME=later.example.com/login', { key });
  await server.paas('domains:add mine-secret later.example.com');
  await denied(server.ssh('config:set mine A=1'));
  expect(await server.text('later.example.com', '/login/echo')).toContain('"app":"mine-secret"');
  await server.paas('domains:add mine later.example.com/login');
  expect(await server.text('later.example.com', '/login/echo')).toContain('"app":"mine"');

  // In a build that waits, and behind config that overrides it.
  await repo.commit({ ENV: 'PIKU_AUTO_RESTART=false\nNGINX_SERVER_NAME=taken.example.com/login\n' });
  await succeeded(repo.git(['push', 'paas', 'main'], { key }));
  await server.paas('restart mine');
  await server.paas('deploy mine');
  // As when ten later releases have pushed them out.
  await server.paas('restart mine');
  await server.sh(`cd '${server.root}/apps/mine/releases' && rm $(grep -l '"key": "intern"' v*.json)`);
  await server.paas('config:unset mine NGINX_SERVER_NAME');
  await denied(server.ssh('restart mine'));
  await server.paas('config:set mine NGINX_SERVER_NAME=own.example.com PIKU_AUTO_RESTART=true');
});

test('audit shows who did what, without values', async () => {
  await server.paas('config:set mine--one --no-restart WORD=hunter2', { key });
  await expectFailure(server.ssh('destroy mine-secret', { key }));
  await server.paas('run mine echo hunter2');
  const entries = await server.json('audit -n 1000');
  expect(entries).toContainEqual(
    expect.objectContaining({
      key: 'intern',
      command: 'config:set',
      app: 'mine--one',
      detail: 'WORD',
      outcome: 'ok',
    }),
  );
  expect(entries).toContainEqual(
    expect.objectContaining({ key: 'intern', command: 'destroy', app: 'mine-secret', outcome: 'denied' }),
  );
  expect(entries).toContainEqual(
    expect.objectContaining({ key: 'admin', command: 'keys:add', detail: 'intern mine' }),
  );
  expect(await server.sh(`cat '${server.root}/account/audit.log'`)).not.toContain('hunter2');
});

test('a plugin is a command for admin keys, listed in help', async () => {
  const script = '#!/bin/sh\\necho "$PAAS_KEY: $*"; paas apps | wc -l; exit 5\\n';
  await server.sh(
    `cd '${server.root}/plugins' && printf '${script}' >paas-count && chmod 755 paas-count && cp paas-count paas-apps && touch paas-inert`,
  );
  expect(await server.ssh("count --help 'a  b' '$(id)'")).toMatchObject({
    status: 5,
    stdout: 'admin: --help a  b $(id)\n4\n',
  });
  expect(await server.paas('help')).toMatch(/count \[args...\] +Plugin/);
  expect(await server.paas('apps')).toContain('STATE');
  expect(await server.paas('help', { key })).not.toMatch(/count|keys:add/);
  await expectFailure(server.ssh('count', { key }), 'needs an admin key');
  for (const verb of ['inert', 'count/../../../bin/sh'])
    await expectFailure(server.ssh(verb), 'unknown command');
});

test('keys are listed and removed, but never the last admin', async () => {
  expect(await server.json('keys')).toMatchObject([
    { name: 'admin', admin: true },
    { name: 'intern', apps: ['mine'] },
  ]);
  await expectFailure(
    server.ssh('keys:add again', { input: readFileSync(`${key}.pub`) }),
    'already in use, as intern',
  );
  await expectFailure(server.ssh('keys:remove admin'), 'last admin key');
  const leaving = await server.makeKey('leaving');
  await server.paas('keys:add leaving --app mine', { input: readFileSync(`${leaving}.pub`) });
  await server.paas('apps', { key: leaving });
  await server.paas('keys:remove leaving');
  expect((await server.ssh('apps', { key: leaving })).status).toBe(255);
});
