import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { verbOf } from '../../src/commands/kit/command.ts';
import { COMMANDS } from '../../src/commands/table.ts';
import { run, until } from '../support/shell.js';
import { expectFailure, probeApp, QUICK_WORKERS, useServer } from '../support/suite.js';

const server = useServer();

const API = probeApp({
  Procfile: 'web: node probe.cjs\nworker: echo "$APP works"; sleep 1000\n',
  ENV: `FROM_FILE=1\n${QUICK_WORKERS}`,
});

beforeAll(() => Promise.all(['api', 'api-staging'].map((name) => server.deploy(name, API))));

test('config commands set, show and remove values', async () => {
  await server.paas(`config:set api A=1 'B=two words' EMPTY=`);
  expect(await server.paas('config api')).toBe('A=1\nB=two words\nEMPTY=\n');
  expect(await server.paas('config:get api B')).toBe('two words\n');
  expect(await server.paas('config:get api FROM_FILE')).toBe('1\n');
  expect(await server.json('config:live api')).toMatchObject({ A: '1', FROM_FILE: '1', APP: 'api' });
  await server.paas('config:unset api A');
  expect(await server.json('config api')).toEqual({ B: 'two words', EMPTY: '' });
  expect(JSON.parse(await server.text('api', '/env'))).not.toHaveProperty('A');
  await expectFailure(server.ssh('config:get api A'), 'A is not set');
  expect(await server.json('config api-staging')).toEqual({});
});

test('apps lists them, without colour unless on a terminal', async () => {
  expect(await server.json('apps')).toMatchObject([
    { name: 'api', state: 'running', urls: [server.url('api')] },
    { name: 'api-staging', release: 1 },
  ]);
  expect(await server.paas('apps')).not.toContain('\x1b');
  expect(await server.paas('apps', { flags: ['-tt'] })).toContain('\x1b[1m');
});

test('logs shows past lines of one app, by type and count', async () => {
  for (const text of ['first', 'second', 'third']) await server.text('api', `/log?text=${text}`);
  await server.text('api-staging', '/log?text=staging');
  await until(async () => (await server.paas('logs api --no-follow')).includes('third'));
  expect(await server.paas('logs api web --no-follow -n 2')).toMatch(
    /^\S+Z web\.1 \| second\n\S+Z web\.1 \| third\n$/,
  );
  expect(await server.paas('logs api worker --no-follow')).toMatch(/^(\S+ worker\.1 \| api works\n)+$/);
  expect(await server.paas('logs api --no-follow')).not.toContain('staging');
  await expectFailure(server.ssh('logs api wroker'), 'Did you mean worker?');
});

test('logs follows across a restart, and ends when the client leaves', async () => {
  const following = server.ssh('logs api -n 1');
  await following.printed(' | ');
  await server.paas('restart api');
  await server.text('api', '/log?text=followed');
  await following.printed('web.1 | followed');
  const followers = async () =>
    (await server.shell("grep -lzx 'SSH_ORIGINAL_COMMAND=logs api -n 1' /proc/[0-9]*/environ")).stdout;
  expect(await followers()).not.toBe('');
  following.child.kill('SIGKILL');
  await until(async () => (await followers()) === '');
});

test('run passes stdin, the terminal and the exit status through', async () => {
  expect(await server.paas('run api -- tr a-z A-Z | rev', { input: 'abc\n' })).toBe('CBA\n');
  expect((await server.ssh('run api exit 42')).status).toBe(42);
  expect(await server.paas(`run api printf '%s|' "$APP" '$APP' -n`)).toBe('api|$APP|-n|');
  expect(await server.paas(`run api 'cat version; echo " $PROC_TYPE" >/dev/stdout'`)).toBe('one run\n');
  const shell = await server.ssh('run api bash', {
    flags: ['-tt'],
    input: 'test -t 0 && echo "tty-$APP"; exit 7\n',
  });
  expect(shell).toMatchObject({ status: 7, stdout: expect.stringContaining('tty-api') });
});

test('stop and start touch one app only', async () => {
  const neighbour = await server.text('api-staging', '/pid');
  await server.paas('stop api');
  expect(await server.json('ps api')).toEqual([]);
  expect((await server.get('api')).status).toBe(503);
  await server.paas('config:set api WHILE=stopped');
  expect(await server.json('ps api')).toEqual([]);
  await server.paas('start api');
  expect(JSON.parse(await server.text('api', '/env')).WHILE).toBe('stopped');
  expect(await server.text('api-staging', '/pid')).toBe(neighbour);
  await server.paas('config:unset api --no-restart WHILE');
});

test('deploy builds the same commit again', async () => {
  await server.paas('run api touch scribble');
  expect(await server.paas('deploy api')).toMatch(new RegExp(`${server.url('api')}\n$`));
  expect((await server.ssh('run api test -e scribble')).status).toBe(1);
});

test('setup:ssh lets in another key, and reads no file on the server', async () => {
  const key = await server.makeKey('colleague');
  expect((await server.ssh('apps', { key })).status).toBe(255);
  await server.paas('setup:ssh', { input: readFileSync(`${key}.pub`) });
  expect(await server.paas('apps', { key })).toContain('api');
  await expectFailure(server.ssh('setup:ssh /etc/passwd'), 'stdin');
  await expectFailure(server.ssh('setup:ssh', { input: readFileSync(key) }), 'private key');
  await expectFailure(
    server.ssh('setup:ssh', { input: `command="sh" ${readFileSync(`${key}.pub`)}` }),
    'line 1',
  );
});

test.each([
  'setup',
  'uninstall',
  'serve',
  'apply',
  'resume',
  'tidy api',
  'ssh admin',
  'bash',
  'sh -c id',
  '--root /tmp apps',
  'git-upload-archive api',
  'apps; id',
  '$(id)',
])('SSH does not reach %s', async (command) => {
  expect(await expectFailure(server.ssh(command), 'unknown command')).not.toContain('uid=');
});

test("scp does not reach the account's own files", () =>
  expectFailure(server.ssh('scp -t .'), 'names no app'));

test('a login without a command gets help, and forwarding is refused', async () => {
  expect(await server.paas('', { flags: ['-tt'] })).toContain('config:set');
  expect(await server.paas('help logs')).toContain('--no-follow');
  const forward = run(
    server.onNetwork([...server.sshCommand(), '-W', `127.0.0.1:${server.ports.http}`, server.target]),
  );
  await expectFailure(forward, 'forwarding failed');
});

test.each([
  ['ps apu', 'Did you mean api?'],
  ['ps', 'Usage: ps <app>'],
  ['confg api', 'Did you mean config?'],
  ['ps:scale api web=many', 'TYPE=COUNT'],
  ['ps:scale api wbe=2', 'Did you mean web?'],
  ['logs api -n x', '-n takes a number'],
  ['apps --jsno', '--json'],
  ["config:set api A='open", 'unclosed'],
  ['config:set api PAAS_HEALTH_TIMEOUT=soon', 'must be a time'],
])('%s fails with a clear message', async (command, message) => {
  await expectFailure(server.ssh(command), message);
});

test("commands also work in the server's own shell", async () => {
  expect(JSON.parse(await server.sh('paas apps --json'))).toHaveLength(2);
});

test('destroy removes one app and keeps its data for the next of that name', async () => {
  await server.paas('run api echo precious >"$DATA_ROOT/note"');
  expect(await server.paas('destroy api')).toContain(`data is kept in ${server.root}/data/api/files`);
  expect((await server.json('apps')).map(({ name }) => name)).toEqual(['api-staging']);
  expect((await server.get('api')).body).not.toBe('one');
  expect(await server.text('api-staging')).toBe('one');

  const repo = await server.deploy('api', probeApp());
  expect(await server.paas('run api echo more >>"$DATA_ROOT/note"; cat "$DATA_ROOT/note"')).toBe(
    'precious\nmore\n',
  );
  expect(await server.json('config api')).toEqual({});
  expect(await server.paas('logs api --no-follow')).toBe('');
  await repo.change(API);
});

test('help begins with the three everyday commands, and has each command under a task', async () => {
  const [everyday, ...tasks] = (await server.paas('help')).trimEnd().split('\n\n');
  expect(everyday).toMatch(/^Every day\n {2}git push paas main .*\n {2}config:set .*\n {2}ps:scale .*$/);
  const listed = tasks.flatMap((task) => task.match(/(?<=^ {2})\S+/gm));
  expect(listed.sort()).toEqual(
    COMMANDS.filter(({ summary }) => summary)
      .map(verbOf)
      .sort(),
  );
  expect(tasks.find((task) => task.includes('backups:create'))).toMatch(/^Databases and backups\n/);
});
