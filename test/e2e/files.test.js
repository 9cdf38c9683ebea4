import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { run, scratch, succeeded } from '../support/shell.js';
import { expectFailure, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const here = scratch('files');
const PHOTO = randomBytes(3_000_000);
const ODD = "it's $odd; é*.txt";
const remote = (words) => words.map((word) => word.replace(/^:/, `${server.target}:`));
const sshOptions = (key) =>
  server
    .sshCommand(key)
    .slice(1)
    .map((word) => (word === '-p' ? '-P' : word));
const local = (argv, options) => run(server.onNetwork(argv), { cwd: here, ...options });
const sftp = (input, key) => local(['sftp', ...sshOptions(key), '-b', '-', server.target], { input });
const COPIERS = {
  scp: (words, key) => local(['scp', ...sshOptions(key), '-r', ...remote(words)]),
  'scp -O': (words, key) => local(['scp', ...sshOptions(key), '-O', '-T', '-r', ...remote(words)]),
  rsync: (words, key) => local(['rsync', '-e', server.sshCommand(key).join(' '), '-a', ...remote(words)]),
};
const read = (...path) => readFileSync(join(here, ...path), 'utf8');
let [repo, limited] = [];

async function addKey(name) {
  const key = await server.makeKey(name);
  await server.paas(`keys:add ${name} --app shop`, { input: readFileSync(`${key}.pub`) });
  return key;
}

beforeAll(async () => {
  mkdirSync(join(here, 'up/deep'), { recursive: true });
  writeFileSync(join(here, 'up/deep/photo'), PHOTO);
  writeFileSync(join(here, 'up', ODD), 'odd');
  await server.paas('config:set other A=1');
  await succeeded(COPIERS.scp(['up', ':other/data/']));
  await expectFailure(COPIERS.rsync(['up', ':other/']), 'has no release yet');
  repo = await server.deploy('shop', probeApp({ ENV: 'PAAS_PERSIST=storage\n', 'data/seed': 'seed' }));
  await server.deploy('other', probeApp({ secret: 'of the other' }));
  await server.paas('run shop echo kept >storage/a');
  await server.paas(
    `run shop cd "$DATA_ROOT"; mkdir links; ln -s /etc links/etc; ln -s /etc/hostname links/file`,
  );
  limited = await addKey('limited');
});

test('data that was sent before the first deploy belongs to the app', () =>
  server.paas('run other cd "$DATA_ROOT"; echo more >>up/deep/photo && rm -r up'));

const audited = async () =>
  (await server.json('audit -n 500')).map(({ command, app, outcome }) => `${command} ${app} ${outcome}`);

async function copiesBothWays(copy) {
  const folder = `f${randomBytes(3).toString('hex')}`;
  mkdirSync(join(here, folder));
  await server.paas(`run shop mkdir "$DATA_ROOT/${folder}"`);
  await succeeded(copy(['up', `:shop/data/${folder}/`], limited));
  await succeeded(copy([`:/shop/data/${folder}/up`, folder]));
  expect([readFileSync(join(here, folder, 'up/deep/photo')).equals(PHOTO), read(folder, 'up', ODD)]).toEqual([
    true,
    'odd',
  ]);
  await server.paas(`run shop rm -r "$DATA_ROOT/${folder}"`);
  await succeeded(copy([':shop/vers*', folder]));
  await succeeded(copy([':~/.piku/apps/shop/data/seed', folder]));
  expect([read(folder, 'version'), read(folder, 'seed')]).toEqual([await server.text('shop'), 'seed']);
  if (server.inContainers) return;
  await succeeded(copy([':shop/storage/a', folder]));
  expect(read(folder, 'a')).toBe('kept\n');
}

async function namesNothingElse(copy) {
  const paths = [
    '/etc/hostname',
    '../../../../etc/hostname',
    'shop/data/../../../../../../etc/hostname',
    'shop/data/links/etc/hostname',
  ];
  for (const path of [
    ...paths,
    'shop/data/links/e*/hostname',
    'shop/../other/secret',
    'shop/data/.*/.*/other/files',
    'shop/$(id)',
  ])
    await expectFailure(copy([`:${path}`, 'stolen'], limited));
  await expectFailure(copy([':other/secret', 'stolen'], limited));
  await expectFailure(copy([':/etc/hostname', 'stolen']));
  await expectFailure(copy(['up', ':shop/data/links/etc/']));
  expect(existsSync(join(here, 'stolen'))).toBe(false);
}

describe.each([
  ['scp', 'sftp'],
  ['scp -O', 'scp'],
  ['rsync', 'rsync'],
])('%s', (name, program) => {
  test('copies folders, odd names and patterns, to the data and from the build', async () => {
    await copiesBothWays(COPIERS[name]);
    expect(await audited()).toContain(`${program} shop ok`);
  });

  test('names nothing else', async () => {
    await namesNothingElse(COPIERS[name]);
    expect(await audited()).toContain(`${program} other denied`);
  });
});

test('rsync mirrors, keeps the name of the data folder, and takes no option that leaves the app', async () => {
  await succeeded(COPIERS.rsync(['-z', '--delete', '--partial-dir=.part', 'up/', ':shop/data/mirror']));
  await succeeded(COPIERS.rsync([':shop/data', 'all']));
  expect(readdirSync(join(here, 'all/data'))).toEqual(['links', 'mirror']);
  await expectFailure(COPIERS.rsync(['-L', ':shop/data/links/file', 'stolen']));
  for (const option of ['--backup-dir=/tmp', '--link-dest=../../..', '-M--log-file=x', '-s'])
    await expectFailure(COPIERS.rsync(['-b', option, 'up', ':shop/data/']), /cannot be given|would hide/);
  await expectFailure(server.ssh('rsync -a shop/data /tmp'), 'for rsync itself');
  await expectFailure(server.ssh('scp -S /bin/sh -t shop/data'), 'for scp itself');
});

test('sftp lists what the key may see, and follows a deploy and the end of its key', async () => {
  await succeeded(COPIERS.rsync(['up/', ':shop/data/sorted']));
  onTestFinished(() => server.paas('run shop rm -r "$DATA_ROOT/sorted"'));
  const script =
    'ls -1\ncd shop\nls -1\ncd data/sorted\npwd\nmkdir new\nrename deep/photo new/photo\nchmod 600 new/photo\nls -l new\nrmdir deep\ndf';
  const { stdout } = await succeeded(sftp(script, limited));
  expect(stdout).toMatch(
    /ls -1\nshop\nsftp.*\ndata\nprobe.cjs\n.*: \/shop\/data\/sorted\n.*-rw-------.* 3000000 /s,
  );
  for (const line of [
    'rmdir shop/data',
    'rename shop/data shop/x',
    'rename shop/version other/version',
    'mkdir new',
    'get shop/data/links/file',
  ])
    await expectFailure(sftp(line));

  const session = sftp(null, await addKey('leaving'));
  session.child.stdin.write('get shop/version first\n!echo got first\n');
  await session.printed('\ngot first');
  await repo.change({ version: 'two' });
  session.child.stdin.write('get shop/version second\n!echo got second\n');
  await session.printed('\ngot second');
  await server.paas('keys:remove leaving');
  session.child.stdin.end('get shop/version third\n');
  await expectFailure(session, 'not found');
  expect([read('first'), read('second')]).toEqual(['one', 'two']);
});

if (server.supervisor === 'systemd' && !server.inContainers)
  test('the same holds on a server whose users may make no namespaces', async () => {
    await server.sh(
      `printf '#!/bin/sh\\n[ "$1" = --mount ] && exec /usr/bin/unshare "$@"' >/usr/local/bin/unshare && chmod 755 /usr/local/bin/unshare`,
    );
    onTestFinished(() => server.sh('rm /usr/local/bin/unshare'));
    for (const copy of Object.values(COPIERS)) {
      await copiesBothWays(copy);
      await namesNothingElse(copy);
    }
    await expectFailure(COPIERS['scp -O']([':shop/data/links', 'stolen']), 'outside the app');
    await expectFailure(COPIERS.rsync(['-L', ':shop/data/links', 'stolen']), 'may not follow links');
    expect(await server.paas('doctor')).toContain(
      'note  file transfers: scp, sftp and rsync run without their jail',
    );
  });
