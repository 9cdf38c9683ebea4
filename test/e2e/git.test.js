import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { must, run, scratch, succeeded, until } from '../support/shell.js';
import { expectFailure, IN_FOLDER, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const site = (text) => ({ 'index.html': text });
const git = (repo, command) => succeeded(repo.git(command.split(' ')));
const releaseCount = async (app) => (await server.json(`releases ${app}`)).length;

test('the first branch deploys; others, tags and deletions say what to type instead', async () => {
  const repo = await server.repo('branches', site('one'));
  await git(repo, 'push paas main:trunk');
  await repo.commit(site('two'));
  await git(repo, 'tag -a v1 -m v1');
  expect((await git(repo, 'push paas main')).output).toContain('git push paas main:trunk');
  expect((await git(repo, 'push paas v1')).output).toContain("git push paas 'v1^{commit}:refs/heads/trunk'");
  expect((await git(repo, 'push paas :main')).output).toContain('destroy branches');
  expect([await server.text('branches'), await releaseCount('branches')]).toEqual(['one', 1]);

  await expectFailure(repo.push('+v1:refs/heads/trunk'), 'tag object', '^{commit}');
  await server.paas('config:set branches PAAS_DEPLOY_BRANCH=main');
  await succeeded(repo.push());
  expect(await server.text('branches')).toBe('two');
});

test('--all deploys once, and force pushes and shallow clones work', async () => {
  const repo = await server.repo('forced', site('one'));
  await git(repo, 'branch alpha');
  await repo.commit(site('two'));
  await git(repo, 'push --all paas');
  expect([await server.text('forced'), await releaseCount('forced')]).toEqual(['two', 1]);
  await git(repo, 'push --force paas alpha:main');
  expect(await server.text('forced')).toBe('one');

  // The commit that was forced away still belongs to a release.
  const onServer = (command) =>
    server.shell(`git --git-dir='${server.root}/apps/forced/repo.git' ${command}`);
  await until(async () => (await onServer(`for-each-ref --contains ${repo.head}`)).stdout !== '');
  expect((await git(repo, 'ls-remote paas')).stdout).not.toContain(repo.head);

  const shallow = scratch('shallow');
  await git(repo, `clone --depth 1 file://${repo.folder} ${shallow}`);
  await git(repo, `-C ${shallow} push ${server.target}:shallow HEAD:refs/heads/main`);
  expect(await server.text('shallow')).toBe('two');
});

test("submodules are fetched, but never from another app's repo", async () => {
  const library = await server.repo('unused', { 'note.txt': 'from the submodule' });
  const port = server.ports.spare ?? 9418;
  const daemonProgram = join((await must(['git', '--exec-path'])).trim(), 'git-daemon');
  const daemon = run(
    server.onNetwork([daemonProgram, '--export-all', '--reuseaddr', '--listen=127.0.0.1', `--port=${port}`]),
  );
  onTestFinished(() => daemon.child.kill());
  const url = `git://127.0.0.1:${port}${library.folder}`;
  await until(async () => (await library.git(['ls-remote', url])).status === 0);

  const repo = await server.repo('modular', site('top'));
  await git(repo, `submodule add ${url} lib`);
  await repo.change({});
  expect(await server.text('modular', '/lib/note.txt')).toBe('from the submodule');

  const withUrl = (other) =>
    repo.tryChange({ '.gitmodules': `[submodule "lib"]\npath = lib\nurl = ${other}\n` });
  for (const path of [
    `${server.root}/apps/forced/repo.git`,
    `file://${server.root}/apps/forced/repo.git`,
    '../forced',
  ]) {
    await expectFailure(withUrl(path), 'a path on the server');
  }
  await expectFailure(
    withUrl(`ssh://${server.target}:${server.ports.ssh}/forced`),
    'Permission denied',
    'could not be fetched',
  );
  await expectFailure(repo.tryChange({ '.gitmodules': null }), 'lib is a nested git repository');
});

test('Git LFS is named as the cause', async () => {
  const pointer = `version https://git-lfs.github.com/spec/v1\noid sha256:${'0'.repeat(64)}\nsize 5\n`;
  const repo = await server.repo('lfs', {
    ...site('x'),
    '.gitattributes': '*.bin filter=lfs\n',
    'model.bin': pointer,
  });
  await expectFailure(repo.push(), 'model.bin is a Git LFS pointer');
  await expectFailure(server.ssh('git-lfs-authenticate lfs upload'), 'no Git LFS storage');
});

test('PAAS_APP_DIR deploys one folder of a monorepo', async () => {
  const repo = await server.repo('mono', {
    ...IN_FOLDER,
    Procfile: 'web: exit 1\n',
    'common/Procfile': 'static: public\n',
    'site/ENV': 'WHERE=site\n',
    'site/public/index.html': 'inner',
  });
  symlinkSync('../common/Procfile', join(repo.folder, 'site/Procfile'));
  await server.paas('config:set mono PAAS_APP_DIR=sight');
  await expectFailure(repo.tryChange({}), 'no such folder');
  await server.paas('config:set mono PAAS_APP_DIR=site');
  await succeeded(repo.push());
  expect(await server.text('mono')).toBe('inner');
  expect(await server.paas('run mono echo $WHERE $(basename "$PWD")')).toBe('site site\n');
});

test('a SHA-256 repo deploys, previews, clones and comes back from a backup', async () => {
  const broken = await server.repo('wide', { Procfile: 'web\n' });
  await expectFailure(broken.push(), 'no colon');
  const repo = await server.repo('wide', probeApp(), {}, ['--object-format=sha256']);
  await succeeded(repo.push());
  await repo.change({ version: 'two' });
  expect(JSON.parse(await server.text('wide', '/env')).PAAS_COMMIT).toBe(repo.head);
  expect(repo.head).toHaveLength(64);
  await succeeded(repo.push('main:preview/next'));
  expect(await server.text('wide--next')).toBe('two');

  const { bytes } = await succeeded(server.ssh('backup wide'));
  await server.paas('restore wider', { input: bytes });
  expect(await server.text('wider')).toBe('two');
  await succeeded(repo.git(['clone', '-q', `${server.target}:wider`, 'copy']));
  expect((await repo.git(['-C', 'copy', 'rev-parse', 'HEAD'])).stdout.trim()).toBe(repo.head);
});
