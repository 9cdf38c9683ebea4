import { beforeAll, expect, test } from 'vitest';
import { succeeded } from '../support/shell.js';
import { expectFailure, tidied, useServer } from '../support/suite.js';

const server = useServer();
const repos = {};
const inRepo = (app, script) =>
  server.sh(`cd '${server.root}/apps/${app}/repo.git' && owner=$(stat -c %u:%g .) && git() { command git -c 'safe.directory=*' "$@"; }
    object() { id=$(git rev-parse "$1"); echo "objects/$(echo "$id" | cut -c1-2)/$(echo "$id" | cut -c3-)"; }
    chmod -R u+w . && ${script} && chown -R "$owner" . && chown "$owner" checked`);

beforeAll(async () => {
  for (const [app, flags] of [
    ['old', []],
    // Apart, since the other kinds of damage need loose objects.
    ['packed', []],
    ['new', ['--object-format=sha256']],
  ]) {
    repos[app] = await server.repo(app, { 'index.html': 'first', kept: 'never changes' }, {}, flags);
    await succeeded(repos[app].git(['tag', '-a', '-m', 'One', 'v1']));
    await succeeded(repos[app].push('main', 'v1', 'main:side'));
  }
});

test.each([
  ['an empty commit', 'old', ': >$(object main)'],
  ['an empty file of the first commit', 'old', ': >$(object main:kept)'],
  ['an object of zeros', 'old', 'f=$(object main^{tree}) && head -c 60 /dev/zero >$f'],
  ['an object that is gone', 'old', 'rm $(object main:index.html)'],
  [
    'an empty branch, and locks',
    'old',
    ': >refs/heads/main && touch refs/heads/main.lock packed-refs.lock HEAD.lock',
  ],
  ['half a pack', 'packed', 'git gc -q && truncate -s 700 objects/pack/*.pack'],
  [
    'an empty index and a cut list of refs',
    'packed',
    'git gc -q && truncate -s 0 objects/pack/*.idx && truncate -s -30 packed-refs',
  ],
  ['an empty HEAD and config', 'new', 'truncate -s 0 HEAD config info/attributes'],
  ['nothing but empty files', 'new', 'find . -type f -exec truncate -s 0 {} +'],
])('doctor sees %s, and one push mends it', async (damage, app, script) => {
  const repo = repos[app];
  await repo.change({ 'index.html': `before ${damage}` });
  await tidied(server, app);
  await inRepo(app, script);
  // Every other time, the push has to find it alone.
  if (damage.length % 2) await expectFailure(server.ssh('doctor'), `the repo of ${app} is damaged`);

  await repo.commit({ 'index.html': damage });
  expect((await succeeded(repo.push('main', 'v1', 'main:side'))).output).toContain('has been repaired');
  expect(await server.text(app)).toBe(damage);
  await tidied(server, app);
  await inRepo(app, 'git fsck --no-dangling');
  expect(await server.paas('doctor')).toContain('ok    repos');
});

test('the same commit can be pushed again, and a sound repo is left alone', async () => {
  await repos.old.change({ 'index.html': 'twice' });
  await tidied(server, 'old');
  await inRepo('old', ': >$(object main:index.html)');
  expect((await succeeded(repos.old.push())).output).toMatch(/main is back at \w{7}[^]*is live/);
  expect((await repos.old.change({ 'index.html': 'last' })).output).not.toContain('repaired');
});

async function damageUnseen(app, script) {
  const repo = await server.deploy(app, { 'index.html': 'first', 'folder/kept': 'never changes' });
  await tidied(server, app);
  await inRepo(app, script);
  await server.sh(`touch '${server.root}/apps/${app}/repo.git/checked'`);
  return repo;
}

test.each([
  ['tree', 'f=$(object main^{tree}) && head -c 60 /dev/zero >$f'],
  ['blob', 'f=$(object main:folder/kept) && head -c 60 /dev/zero >$f'],
  ['tail', 'truncate -s -6 $(object main:folder/kept)'],
])('a damaged %s whose time did not change fails one push, and the next works', async (app, script) => {
  const repo = await damageUnseen(app, script);
  await expectFailure(repo.tryChange({ 'index.html': 'second' }));
  await tidied(server, app);
  expect((await succeeded(repo.push())).output).toContain('has been repaired');
  expect([await server.text(app), await server.text(app, '/folder/kept')]).toEqual([
    'second',
    'never changes',
  ]);
});

test('such damage fails a backup, and doctor then names it', async () => {
  await damageUnseen('saved', 'truncate -s -6 $(object main:folder/kept)');
  await expectFailure(server.ssh('backup saved'), 'repo.pack could not be written');
  await expectFailure(server.ssh('doctor'), 'the repo of saved is damaged');
  await server.paas('destroy saved');
});
