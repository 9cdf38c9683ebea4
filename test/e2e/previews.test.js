import { beforeAll, expect, test } from 'vitest';
import { succeeded } from '../support/shell.js';
import { expectFailure, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const names = async (parent) =>
  (await server.json('apps')).map(({ name }) => name).filter((name) => name.startsWith(parent));
let repo, draft, output;

beforeAll(async () => {
  await server.paas('config:set shop SECRET=live SHARED=live');
  await server.paas('config:set shop --previews SHARED=preview');
  const ENV = 'NGINX_SERVER_NAME=shop.example.com\nPAAS_ADDONS=redis\n';
  repo = await server.deploy('shop', probeApp({ ENV, Procfile: 'web: node probe.cjs\ncron: @daily true\n' }));
  draft = await repo.commit({ version: 'draft' });
  ({ output } = await succeeded(repo.push('HEAD:refs/heads/preview/pr-21')));
});

test("a preview has its own name, user, data and add-ons, and none of the parent's secrets or cron", async () => {
  expect(output).toContain(`remote: ${server.url('shop--pr-21')}`);
  expect([await server.text('shop--pr-21'), await server.text('shop.example.com')]).toEqual(['draft', 'one']);

  const [preview, live] = [
    JSON.parse(await server.text('shop--pr-21', '/env')),
    JSON.parse(await server.text('shop.example.com', '/env')),
  ];
  expect([preview.SECRET, preview.SHARED]).toEqual([undefined, 'preview']);
  for (const name of ['DATA_ROOT', 'REDIS_URL']) expect(preview[name]).not.toBe(live[name]);
  expect((await server.json('ps shop--pr-21')).map(({ type }) => type)).toEqual(['web', 'redis']);
  if (server.supervisor === 'systemd')
    await expectFailure(server.ssh(`run shop--pr-21 ls ${live.DATA_ROOT}`), /denied|No such file/);

  const [listed] = await server.json('previews shop');
  expect(listed).toMatchObject({ name: 'shop--pr-21', branch: 'preview/pr-21', commit: draft });
  expect(Math.round((Date.parse(listed.expiresAt) - Date.now()) / 86_400_000)).toBe(7);
});

test("the parent's basic auth closes and opens its previews at once", async () => {
  const statusAs = async (...users) =>
    Promise.all(
      users.map(async (user) => (await server.get('shop--pr-21', '/', user ? ['-u', user] : [])).status),
    );
  await server.paas('auth:set shop ann --stdin', { input: 'old' });
  expect(await statusAs('', 'ann:old')).toEqual([401, 200]);
  await server.paas('auth:set shop--pr-21 guest --stdin', { input: 'hi' });
  await server.paas('auth:set shop ann --stdin', { input: 'new' });
  expect(await statusAs('ann:old', 'ann:new', 'guest:hi')).toEqual([401, 200, 200]);
  await server.paas('auth:unset shop');
  expect(await statusAs('', 'ann:new', 'guest:hi')).toEqual([401, 401, 200]);
  await server.paas('auth:unset shop--pr-21');
});

test("a push keeps a preview's own users, beside the parent's", async () => {
  const site = await server.deploy('site', { 'index.html': 'live' });
  const push = async (text) => (
    await site.commit({ 'index.html': text }),
    succeeded(site.push('HEAD:refs/heads/preview/x'))
  );
  await push('first');
  await server.paas('auth:set site--x guest --stdin', { input: 'hi' });
  await push('second');
  expect((await server.get('site--x')).status).toBe(401);
  await server.paas('auth:set site ann --stdin', { input: 'pw' });
  await push('third');
  expect((await server.json('auth site--x')).sort()).toEqual(['ann', 'guest']);
});

test('a broken or badly named preview changes nothing', async () => {
  await repo.commit({ ENV: 'CRASH=1\n' });
  for (const label of ['pr-21', 'pr-22'])
    await expectFailure(repo.push(`HEAD:refs/heads/preview/${label}`), 'exited at start');
  await expectFailure(repo.push('HEAD:refs/heads/preview/Feature/x'), 'cannot name a preview');
  await expectFailure(server.ssh('config:set shop--mine A=1'), 'kept for previews');
  expect([await names('shop'), await server.text('shop--pr-21')]).toEqual([['shop', 'shop--pr-21'], 'draft']);
  expect((await repo.git(['ls-remote', 'paas'])).stdout).not.toContain(repo.head);
});

test('deleting the branch, the TTL and destroying the parent each remove a preview', async () => {
  const blog = await server.deploy('blog', probeApp());
  await blog.commit({ ENV: 'PAAS_ADDONS=redis\n' });
  await succeeded(blog.push('HEAD:refs/heads/preview/pr-21'));
  await succeeded(blog.push(':preview/pr-21'));
  expect(await names('blog')).toEqual(['blog']);
  expect(await server.sh(`ls '${server.root}/data' | grep ^blog`)).toBe('blog');

  await blog.commit({ ENV: '' });
  await succeeded(blog.push('HEAD:refs/heads/preview/old'));
  await server.maintain();
  expect(await names('blog')).toEqual(['blog', 'blog--old']);
  await server.paas('config:set blog PAAS_PREVIEW_TTL=1 --no-restart');
  await server.maintain();
  await expect.poll(() => names('blog'), { timeout: 30_000 }).toEqual(['blog']);

  await server.paas('config:unset blog PAAS_PREVIEW_TTL');
  expect((await succeeded(blog.push('HEAD:refs/heads/preview/old'))).output).toContain('is live');
  await server.paas('destroy blog');
  expect(await names('blog')).toEqual([]);
});
