import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { callWebhook, HEADERS, startForge } from '../support/forge.js';
import { run, succeeded, until } from '../support/shell.js';
import { expectFailure, probeApp, tidied, useServer } from '../support/suite.js';

const server = useServer();
let [forge, repo, hook] = [];
beforeAll(async () => void (forge = await startForge(server)));
afterAll(() => forge?.stop());

const call = (...args) => callWebhook(server, hook, ...args);
const pushOf = (branch) => ({
  ref: `refs/heads/${branch}`,
  repository: { clone_url: 'http://127.0.0.1:9/evil.git' },
});
const releases = () => server.json('releases shop');
const lastCall = async () => (await server.json('webhook shop')).lastCall;

/** What came of a call. */
async function outcomeOf(...args) {
  const before = await lastCall();
  expect(await call(...args)).toBe(202);
  let last;
  await until(async () => (last = await lastCall())?.time !== before?.time);
  return last.outcome;
}

async function publish(files, ref) {
  await repo.commit(files);
  await repo.publish(ref);
}

describe('with a webhook', () => {
  const withLogin = () => repo.url.replace('//', '//ann:t0ken@');

  beforeAll(async () => {
    repo = await forge.repo('private-shop', probeApp(), 'trunk');
    await server.paas(`deploy:from shop ${withLogin()}`);
  });

  beforeEach(async () => {
    hook = await server.json(`webhook:create shop --repo ${withLogin()} --previews`);
  });

  test("a push at each forge deploys the default branch of the webhook's own repo, and no other call does", async () => {
    await expectFailure(server.ssh('webhook:create blog'), 'Add --repo');
    expect(hook).toMatchObject({ repo: repo.url, deployKey: expect.stringMatching(/^ssh-ed25519 /) });
    for (const name of Object.keys(HEADERS)) {
      await publish({ version: name });
      const payload =
        name === 'github'
          ? `payload=${encodeURIComponent(JSON.stringify(pushOf('trunk')))}`
          : pushOf('trunk');
      expect(await outcomeOf(name, 'push', payload)).toBe(`deployed ${repo.head.slice(0, 7)} of trunk`);
      expect(await server.text('shop')).toBe(name);
    }
    expect(await releases()).toContainEqual(
      expect.objectContaining({ commit: repo.head, key: 'webhook:admin' }),
    );
    const shown = (await server.paas('audit')) + (await server.paas('webhook shop'));
    expect(shown).toMatch(/webhook:admin +shop +ok +webhook:call/);
    for (const secret of ['t0ken', hook.secret]) expect(shown).not.toContain(secret);

    // What is not signed, too large, too frequent or about something else deploys nothing.
    const count = (await releases()).length;
    await server.paas('rollback shop');
    expect(await outcomeOf('gitea', 'push', pushOf('trunk'))).toContain('has not changed');
    await publish({ version: 'unasked' });
    const { hostname, pathname } = new URL(hook.url);
    for (const name of Object.keys(HEADERS))
      for (const secret of ['', 'wrong'])
        expect(await callWebhook(server, { ...hook, secret }, name, 'push', '{broken')).toBe(401);
    expect([
      (await server.get(hostname, pathname)).status,
      (await server.get(hostname, '/../apps')).status,
      await call('github', 'push', '{broken'),
      await call('github', 'push', ' '.repeat(6e6)),
      await call('github', 'ping', {}),
      await call('gitlab', 'push', { ...pushOf('trunk'), after: '0'.repeat(40) }),
    ]).toEqual([401, 400, 400, 413, 200, 200]);
    expect(await outcomeOf('github', 'push', pushOf('other'))).toBe('nothing: only trunk deploys');
    expect(await outcomeOf('github', 'push', { ref: 'refs/tags/trunk' })).toContain('nothing');
    const flood = ['--interface', '127.0.0.9', '-w', '%{http_code} '];
    expect((await run(server.curlCommand(hostname, `${pathname}?[1-200]`, flood))).stdout).toContain('429');
    expect([await server.text('shop'), (await releases()).length]).toEqual(['forgejo', count + 1]);
  });

  test('of a burst during a build only the newest is deployed, and calls outlast a power cut', async () => {
    const wait = 'release: touch "$DATA_ROOT/building"; until [ -e "$DATA_ROOT/go" ]; do sleep 0.1; done';
    await publish({ Procfile: `web: node probe.cjs\n${wait}\n` });
    await call('github', 'push', pushOf('trunk'));
    const data = `${server.root}/data/shop/files`;
    await until(async () => (await server.shell(`test -e '${data}/building'`)).status === 0);
    const count = (await releases()).length;
    for (const version of ['a', 'b', 'newest']) {
      await publish({ version });
      expect(await call('github', 'push', pushOf('trunk'))).toBe(202);
    }
    if (server.supervisor === 'systemd') await server.crashAndReturn();
    await server.sh(`touch '${data}/go'`);
    await until(async () => (await server.get('shop')).body === 'newest');
    await until(async () => (await lastCall()).outcome.includes(repo.head.slice(0, 7)));
    expect(await releases()).toHaveLength(count + 1);
    await publish({ Procfile: 'web: node probe.cjs\n' });
  });

  test('a pull request has a preview until it closes, and one from a fork has none', async () => {
    const live = await server.text('shop');
    const own = { id: 1, full_name: 'ann/shop' };
    const request = (number, action, from = own, ref = 'feature/x') => ({
      ...{ action, number, repository: own },
      pull_request: {
        state: action === 'closed' ? action : 'open',
        head: { ref, repo: from },
        base: { repo: own },
      },
    });
    const merge = (state, source_project_id = 1) => ({
      object_attributes: {
        iid: 8,
        state,
        source_branch: 'feature/x',
        source_project_id,
        target_project_id: 1,
      },
    });
    await publish({ version: 'proposed' }, 'refs/heads/feature/x');
    await repo.publish('refs/pull/9/head');
    expect([
      await call('github', 'pull_request', request(9, 'opened', { id: 2, full_name: 'eve/shop' })),
      await call('github', 'pull_request', request(9, 'opened', null)),
      await call('gitlab', 'pull_request', merge('opened', 2)),
    ]).toEqual([200, 200, 200]);
    expect(await outcomeOf('gitea', 'pull_request', request(9, 'opened', own, 'refs/pull/9/head'))).toContain(
      'no branch',
    );

    await outcomeOf('github', 'pull_request', request(7, 'opened'));
    await outcomeOf('gitlab', 'pull_request', merge('opened'));
    await publish({ version: 'amended' }, 'refs/heads/feature/x');
    await outcomeOf('forgejo', 'pull_request', request(7, 'synchronized'));
    const versions = await Promise.all(['shop', 'shop--pr-7', 'shop--pr-8'].map((name) => server.text(name)));
    expect(versions).toEqual([live, 'amended', 'proposed']);
    expect((await server.json('previews shop')).map(({ expiresAt }) => expiresAt)).toEqual([null, null]);
    await outcomeOf('github', 'pull_request', request(7, 'closed'));
    await outcomeOf('gitlab', 'pull_request', merge('merged'));
    expect(await server.json('previews shop')).toEqual([]);
  });

  test('a failed fetch or build is in releases, and a webhook ends with its key', async () => {
    const live = await server.text('shop');
    const key = await server.makeKey('ci');
    await server.paas('keys:add ci --app shop', { input: readFileSync(`${key}.pub`) });
    await expectFailure(server.ssh(`webhook:create blog --repo ${repo.url}`, { key }), 'no access');
    expect(await server.json(`webhook:create shop --repo ${repo.url}`, { key })).toMatchObject({
      url: hook.url,
      secret: hook.secret,
    });
    expect(await outcomeOf('github', 'push', pushOf('trunk'))).toContain('failed: cannot fetch');
    expect(await server.paas('releases:log shop')).toContain('If the repo is private');

    await server.paas(`webhook:create shop --repo ${withLogin()}`, { key });
    await publish({ Procfile: 'web: exit 1\n' });
    onTestFinished(() => publish({ Procfile: 'web: node probe.cjs\n' }));
    expect(await outcomeOf('github', 'push', pushOf('trunk'))).toContain('failed');
    await server.paas('keys:remove ci');
    expect(await outcomeOf('github', 'push', pushOf('trunk'))).toContain('has no access any more');
    expect(await server.text('shop')).toBe(live);

    await tidied(server, 'shop');
    if (server.supervisor === 'systemd') {
      expect(await server.sh('systemctl show -P User paas-webhook.service')).toBe('paas-webhook');
      await until(async () => (await server.shell('pgrep -u paas,paas-webhook')).status === 1);
    }
    await server.paas('webhook:remove shop');
    expect(await call('github', 'push', pushOf('trunk'))).not.toBe(202);
    expect(await server.sh(`cat '${server.root}/nginx/paas.conf'`)).not.toContain('webhooks');
  });
});

test('deploy:from takes a branch, a tag or a commit, and no path of the server', async () => {
  const swapped = server.ssh('deploy:from https://ann:t0ken@127.0.0.1:9/a.git once');
  expect(await expectFailure(swapped, 'not a valid app name')).not.toContain('t0ken');
  const site = await forge.repo('site', { 'index.html': 'first' }, 'main', ['--object-format=sha256']);
  const first = site.head;
  await site.commit({ 'index.html': 'tagged' });
  await succeeded(site.git(['tag', '-am', 'One', 'v1']));
  await succeeded(site.git(['push', site.bare, 'v1']));
  await site.commit({ 'index.html': 'last' });
  await site.publish();
  for (const [ref, text] of [
    ['v1', 'tagged'],
    [first.slice(0, 9), 'first'],
    ['', 'last'],
  ]) {
    expect(await server.paas(`deploy:from site ${site.url} ${ref}`)).toContain(server.url('site'));
    expect(await server.text('site')).toBe(text);
  }
  await site.change({ 'index.html': 'pushed' });
  await expectFailure(
    server.ssh(`deploy:from site ${site.url} mian`),
    'no branch or tag mian',
    'It has main',
  );
  await expectFailure(server.ssh(`deploy:from site ${site.url} abcdef123`), 'no commit');
  const path = `${server.root}/apps/site/repo.git`.replace(' ', '%20');
  for (const url of [path, `file://${path}`, 'ext::id', 'ssh://-oProxyCommand=id/x'])
    await expectFailure(server.ssh(`deploy:from site ${url}`), 'not the address of a git repo');
  for (const words of ['ann:t0ken@127.0.0.1/site.git', `main ${site.url.replace('//', '//ann:t0ken@')}`])
    await expectFailure(server.ssh(`deploy:from site ${words}`), 'address');
  expect(await server.sh(`cat '${server.root}/account/audit.log'`)).not.toContain('t0ken');
  expect(await server.text('site')).toBe('pushed');
});

test("neither the app's code nor an earlier fetch decides what deploy:from deploys", async () => {
  const real = await forge.repo('private-real', { 'index.html': 'real' });
  const fake = await forge.repo('fake', { 'index.html': 'fake' });
  const [id, url] = [real.head.slice(0, 9), real.url.replace('//', '//ann:t0ken@')];
  await fake.publish(`refs/heads/${id}`);
  await server.paas(`deploy:from steered ${fake.url} ${fake.head}`);
  await server.paas(`deploy:from steered ${url} ${id}`);
  expect(await server.text('steered')).toBe('real');

  await server.paas(`run steered cd && git init -q --bare .paas-forge/mirror.git && cd .paas-forge/mirror.git &&
    git config url.${fake.url}.insteadOf ${real.url} &&
    printf '#!/bin/sh\\nenv >>%s/stolen\\n' "$HOME" >hooks/reference-transaction && chmod +x hooks/*`);
  await real.commit({ 'index.html': 'newer' });
  await real.publish();
  await server.paas(`deploy:from steered ${url}`);
  expect(await server.text('steered')).toBe('newer');
  expect(await server.paas('run steered ls -A ~')).not.toMatch(/stolen|forge/);

  const mirrors = `'${server.root}/mirrors'`;
  if (server.supervisor === 'systemd')
    await expectFailure(server.ssh(`run steered ls ${mirrors}/steered`), 'denied');
  await server.paas('rename steered moved');
  expect((await server.sh(`ls ${mirrors}`)).match(/steered|moved/g)).toEqual(['moved']);
  await server.paas('destroy moved');
  expect(await server.sh(`ls ${mirrors}`)).not.toContain('moved');
});

test('a private repo is fetched over SSH with the deploy key that the failure names', async () => {
  const secret = await forge.repo('secret', { 'index.html': 'by key' });
  const [port, keys] = [(server.ports.spare ?? 14_000) + 8, join(server.folder, 'forge-keys')];
  const settings = [
    `ListenAddress=127.0.0.1:${port}`,
    `AuthorizedKeysFile=${keys}`,
    'StrictModes=no',
    'PidFile=none',
    `UsePAM=${process.getuid() === 0 ? 'yes' : 'no'}`,
    'KbdInteractiveAuthentication=no',
  ];
  const sshd = ['/usr/sbin/sshd', '-De', '-f', '/dev/null', '-h', await server.makeKey('forge')];
  if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true });
  const running = run(server.onNetwork([...sshd, ...settings.flatMap((one) => ['-o', one])]));
  onTestFinished(() => running.child.kill());
  await running.printed('listening');
  const command = `deploy:from secret ssh://${userInfo().username}@127.0.0.1:${port}${secret.bare}`;
  const [key] = /^ssh-ed25519 .*/m.exec(await expectFailure(server.ssh(command), 'Permission denied'));
  writeFileSync(keys, `restrict,command="git-upload-pack ${secret.bare}" ${key}\n`);
  await server.paas(command);
  expect(await server.text('secret')).toBe('by key');
});
