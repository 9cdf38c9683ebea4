import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { succeeded } from '../support/shell.js';
import { expectFailure, useServer } from '../support/suite.js';

const server = useServer();
const GRAB = 'NGINX_SERVER_NAME=bank.example.com/login\n';
let key;

const git = async (repo, args, options) => (await succeeded(repo.git(args, options))).stdout.trim();
const login = () => server.text('bank.example.com', '/login/');

beforeAll(async () => {
  key = await server.makeKey('intern');
  const apps = ['swapped', 'stored', 'restored'].map((name) => `--app ${name}`).join(' ');
  await server.paas(`keys:add intern ${apps}`, { input: readFileSync(`${key}.pub`) });
  await server.deploy('bank', {
    'index.html': '',
    'login/index.html': 'bank',
    ENV: 'NGINX_SERVER_NAME=bank.example.com\n',
  });
});

test('a replace ref is refused, and one that an earlier paas stored swaps nothing', async () => {
  const repo = await server.deploy('swapped', { 'index.html': 'one', ENV: 'A=1\n' });
  const ref = `refs/replace/${await git(repo, ['rev-parse', 'HEAD:ENV'])}`;
  const grab = await git(repo, ['hash-object', '-w', '--stdin'], { input: GRAB });
  await expectFailure(repo.git(['push', 'paas', `${grab}:${ref}`], { key }), 'takes no replace refs');

  await git(repo, ['push', 'paas', `${grab}:refs/tags/bait`], { key });
  await server.sh(`cd '${server.root}/apps/swapped/repo.git' && mkdir refs/replace && echo ${grab} >${ref} &&
    chown -R --reference=. refs/replace`);
  await repo.change({ 'index.html': 'two' });
  expect([await server.text('swapped'), await login()]).toEqual(['two', 'bank']);
  expect(await server.paas('run swapped cat ENV')).toBe('A=1\n');
  expect(await git(repo, ['ls-remote', 'paas'])).not.toContain('refs/replace');
  await git(repo, ['push', 'paas', `:${ref}`]);
});

test('a stored branch is judged by the key that pushed it, however often an admin deploys it', async () => {
  const repo = await server.deploy('stored', { 'index.html': 'intern' });
  await repo.commit({ ENV: GRAB });
  await git(repo, ['push', 'paas', 'HEAD:refs/heads/side'], { key });
  await server.paas('config:set stored PAAS_DEPLOY_BRANCH=side', { key });
  for (const flags of ['', '--no-cache'])
    await expectFailure(server.ssh(`deploy stored ${flags}`), 'the key intern has no access');
  expect(await login()).toBe('bank');

  await repo.commit({ ENV: 'NGINX_SERVER_NAME=bank.example.com/help\n', 'index.html': 'admin' });
  await git(repo, ['push', 'paas', 'HEAD:refs/heads/own']);
  await server.paas('config:set stored PAAS_DEPLOY_BRANCH=own');
  await server.paas('deploy stored');
  expect(await server.text('bank.example.com', '/help/')).toBe('admin');
});

test('a branch that came with an archive has the rights of the app alone', async () => {
  const repo = await server.deploy('restored', { 'index.html': 'intern' });
  await repo.commit({ ENV: GRAB });
  await git(repo, ['push', 'paas', 'HEAD:refs/heads/side'], { key });
  await server.paas('config:set restored PAAS_DEPLOY_BRANCH=side', { key });
  const { bytes } = await succeeded(server.ssh('backup restored', { key }));
  await server.paas('destroy restored', { key });
  await server.paas('restore restored --confirm restored', { key, input: bytes });
  await expectFailure(server.ssh('deploy restored'), 'belongs to another app', 'domains:add');
  expect(await login()).toBe('bank');
});
