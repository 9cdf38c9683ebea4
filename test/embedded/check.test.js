import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { succeeded } from '../support/shell.js';
import { expectFailure, useServer } from '../support/suite.js';

const server = useServer();
const WEB = { Procfile: 'web: serve\n' };
const including = (text) => ({ ...WEB, ENV: 'NGINX_INCLUDE_FILE=site.conf\n', 'site.conf': text });
const errorOf = (output) => /error: (.*?) *$/m.exec(output)[1];

test.each(
  Object.entries({
    'nothing to run': { 'README.md': '' },
    'only a task': { Procfile: 'release: true\n' },
    'no scripts': { 'package.json': '{}' },
    'broken JSON': { ...WEB, 'package.json': '{\n,}' },
    'no Node version': { ...WEB, 'package.json': '{"engines":{"node":"newest"}}' },
    'no package manager': { ...WEB, 'package.json': '{"packageManager":"bower@1"}' },
    'no Python version': { ...WEB, 'requirements.txt': '', '.python-version': 'snake\n' },
    'no runtime': { ...WEB, ENV: 'PAAS_RUNTIME=nod\n' },
    'a shared port': { ...WEB, ENV: 'PORT=5000\nPAAS_SCALE=web=2\n' },
    'a folder outside': { ...WEB, ENV: 'NGINX_STATIC_PATHS=/a:/etc\n' },
    'a missing folder': { Procfile: 'static: pubilc\n', 'public/a': '' },
    'an unsafe directive': including('error_log /tmp/x;'),
    'a root outside': including('location /a { root /etc; }'),
    'location /': including('location / { return 200; }'),
    'an LFS pointer': {
      ...WEB,
      '.gitattributes': '*.bin filter=lfs\n',
      'a.bin': 'version https://git-lfs.github.com/spec/v1\n',
    },
  }),
)('check and a push refuse %s in the same words', async (_, files) => {
  const repo = await server.repo('refused', files);
  const checked = await expectFailure(server.client(repo, ['check']));
  expect(errorOf(checked)).toBe(errorOf(await expectFailure(repo.push())));
});

test('check goes by what git would send', async () => {
  const ignored = await server.repo('ignored', { ...WEB, '.gitignore': 'Procfile\n' });
  await expectFailure(server.client(ignored, ['check']), 'git ignores Procfile');
  const linked = await server.repo('linked', { 'index.html': '' });
  symlinkSync('absent', join(linked.folder, 'Procfile'));
  await expectFailure(server.client(linked, ['check']), 'Procfile is a link to a file that');
});

test.each([
  [{ 'go.mod': 'module a\n', 'main.go': '' }, []],
  [{ Procfile: 'static: dist\n', 'package.json': '{"scripts":{"build":"x"}}' }, []],
  [including('location /a/ { alias $DATA_ROOT/a/; }'), []],
  [including('error_log /tmp/x;'), ['--trusted']],
])('check accepts %j', async (files, flags) => {
  const { stdout } = await succeeded(server.client(await server.repo('fine', files), ['check', ...flags]));
  expect(stdout).toContain('No errors');
});

test('check reads a Dockerfile or a Compose file, and says what takes the config to know', async () => {
  const check = async (files) => server.client(await server.repo('images', files), ['check']);
  const compose = (line) => ({
    'compose.yaml': `services:\n  web:\n    build: .\n    ${line}\n`,
    Dockerfile: 'FROM a\n',
  });
  expect((await succeeded(check(compose('ports: [80]')))).stdout).toMatch(/\nNo errors in compose.yaml.\n$/);
  await expectFailure(check({ Dockerfile: 'FROM a\nRUNN b\n' }), 'Dockerfile, line 2');
  await expectFailure(check(compose('volumes: [$HOME:/home]')), 'compose.yaml, line 4: the host path');
  const unknown = await succeeded(check(compose('user: ${WHO:?}')));
  expect(unknown.stdout).toMatch(/\nA push fails unless the app's config has WHO.\n$/);
  await expectFailure(check(compose('user: ${WHO:?}\n    volumes: [/etc:/etc]')), 'line 5: the host path');
  await expectFailure(
    check({ ...compose('volumes: ["${STORE}:/a"]'), '.env': 'STORE=/srv\n' }),
    'the host path /srv',
  );
});
