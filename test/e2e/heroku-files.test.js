import { expect, test } from 'vitest';
import { succeeded } from '../support/shell.js';
import {
  expectFailure,
  IN_FOLDER,
  probeApp,
  QUICK_WORKERS,
  settledProcesses,
  useServer,
} from '../support/suite.js';

const server = useServer();
const appJson = (keys) => ({ 'app.json': JSON.stringify(keys, null, 2) });
const seenBy = async (name) => JSON.parse(await server.text(name, '/env'));
const SCRIPT = { postdeploy: 'echo ran >>"$DATA_ROOT/seeds"' };
const seeds = (name) => server.paas(`run ${name} 'cat "$DATA_ROOT/seeds" 2>/dev/null; true'`);
const HOOKS = {
  'bin/pre_compile': 'echo before >version\n',
  'bin/post_compile': '#!/bin/sh\necho after >>version\n',
  '.profile.d/b.sh': 'export ORDER="$ORDER b"\n',
  '.profile.d/a.sh': 'export ORDER=$(cat "$HOME/first")\n',
  first: 'a',
  '.profile': 'export ORDER="$ORDER profile"\n',
};

test('app.json sets an app up once, and each preview', async () => {
  const keys = {
    env: {
      PLAIN: 'text',
      MINE: { value: 'theirs' },
      SECRET: { generator: 'secret' },
      TOKEN: { description: 'From the bank' },
      OPTIONAL: { required: false },
      PORT: '5000',
    },
    addons: [{ plan: 'heroku-redis:mini', as: 'QUEUE' }, 'papertrail'],
    formation: { web: { quantity: 2, size: 'basic' }, worker: { quantity: 0 } },
    scripts: SCRIPT,
    environments: { review: { formation: {} } },
  };
  const Procfile = 'web: node probe.cjs\nworker: sleep 1000\n';
  const repo = await server.repo('shop', probeApp({ Procfile, ENV: QUICK_WORKERS, ...appJson(keys) }));
  const refusal = await expectFailure(repo.push(), 'TOKEN: From the bank', 'config:set shop TOKEN=VALUE');
  expect(refusal).not.toMatch(/Creating|Building/);

  await server.paas('config:set shop TOKEN=1 MINE=mine');
  const { output } = await succeeded(repo.push());
  expect(output).toContain("no effect here: the add-on papertrail, formation's size, env.PORT");
  const config = await server.json('config shop');
  expect(config).toEqual({
    ...{ PLAIN: 'text', MINE: 'mine', TOKEN: '1', SECRET: expect.stringMatching(/^[\da-f]{64}$/) },
    QUEUE_URL: await server.json('config:get shop REDIS_URL'),
  });
  expect((await server.json('ps shop')).map(({ type }) => type).sort()).toEqual(['redis', 'web', 'web']);

  await server.paas('config:unset shop PLAIN');
  expect((await repo.change({ version: 'two' })).output).not.toContain('app.json');
  const changed = await repo.change(appJson({ ...keys, env: { ...keys.env, LATER: 'x' } }));
  expect(changed.output).toContain('app.json sets an app up at its first deploy');
  expect(Object.keys(await server.json('config shop'))).toEqual(['MINE', 'QUEUE_URL', 'SECRET', 'TOKEN']);
  expect(await seeds('shop')).toBe('ran\n');

  const pushPreview = () => repo.push('HEAD:refs/heads/preview/x');
  await expectFailure(pushPreview(), 'config:set shop --previews TOKEN=VALUE');
  await server.paas('config:set shop --previews TOKEN=2');
  await succeeded(pushPreview());
  const { SECRET } = await seenBy('shop--x');
  await repo.commit({ version: 'three' });
  await succeeded(pushPreview());
  expect(await seenBy('shop--x')).toMatchObject({ TOKEN: '2', MINE: 'theirs', SECRET });
  expect(SECRET).not.toBe(config.SECRET);
  expect((await settledProcesses(server, 'shop--x')).map(({ type }) => type).sort()).toEqual([
    'redis',
    'web',
    'worker',
  ]);
  expect(await seeds('shop--x')).toBe('ran\n');

  await server.paas('restore copy', { input: (await succeeded(server.ssh('backup shop'))).bytes });
  await server.paas('deploy copy');
  expect([await seeds('copy'), (await seenBy('copy')).PLAIN]).toEqual(['ran\n', undefined]);
});

test("app.json's script runs once even if the first deploy fails, and never on data", async () => {
  const files = probeApp(appJson({ scripts: SCRIPT, env: { WORD: 'wrong' } }));
  const repo = await server.repo('retried', { ...files, Procfile: 'web: exit 1\n' });
  await expectFailure(repo.push(), 'Running scripts.postdeploy');
  await repo.change(probeApp(appJson({ scripts: SCRIPT, env: { WORD: 'right' } })));
  expect([await seeds('retried'), (await seenBy('retried')).WORD]).toEqual(['ran\n', 'right']);

  await server.paas('destroy retried --confirm retried');
  // The database is named only after a first push has failed.
  const early = await server.repo('outside', { ...files, Procfile: `${files.Procfile}release: false\n` });
  await expectFailure(early.push(), 'release command');
  await server.paas('config:set outside DATABASE_URL=postgres://elsewhere');
  await server.paas('config:set imported A=1');
  await server.paas('addons:create imported redis');
  for (const name of ['retried', 'outside', 'imported']) {
    const { output } = await server.deploy(name, files);
    expect(output).toContain('this one may have data');
    expect(output).not.toContain('Running scripts.postdeploy');
  }
});

test('the compile hooks and .profile.d run, and an app of an earlier paas is only told of them', async () => {
  const files = probeApp({ ...IN_FOLDER, ...HOOKS });
  await server.deploy('hooked', files);
  expect([await server.text('hooked'), (await seenBy('hooked')).ORDER]).toEqual([
    'before\nafter\n',
    'a b profile',
  ]);

  await server.paas('config:set old A=1');
  await server.sh(`sed -i '/"generation"/d' '${server.root}/apps/old/app.json'`);
  const repo = await server.deploy('old', { ...files, ...appJson({ env: { NEEDED: {} } }) });
  for (const file of ['app.json', 'bin/pre_compile', 'bin/post_compile', '.profile.d/a.sh'])
    expect(repo.output).toContain(`warning: ${file} has no effect`);
  await succeeded(repo.push('HEAD:refs/heads/preview/x'));
  for (const name of ['old', 'old--x'])
    expect([await server.text(name), (await seenBy(name)).ORDER]).toEqual(['one', ' profile']);

  await server.paas('config:set old PAAS_HEROKU_FILES=true NEEDED=1');
  await server.paas('deploy old');
  expect(await server.text('old')).toBe('before\nafter\n');
});

test("another platform's file is named once, and again when it changes", async () => {
  const repo = await server.deploy('moved', probeApp({ 'fly.toml': 'app = "a"\n', 'render.yaml': '' }));
  const named = ({ output }) => output.match(/\S+(?= is for )/g);
  expect(named(repo)).toEqual(['fly.toml', 'render.yaml']);
  expect(named(await repo.change({ version: 'two' }))).toBeNull();
  expect(named(await repo.change({ 'fly.toml': 'app = "b"\n' }))).toEqual(['fly.toml']);
});

test('a command that fails and names /app is told where the app is', async () => {
  const Procfile = 'web: node probe.cjs\nrelease: cat /app/absent\n';
  await expectFailure(
    (await server.repo('folder', probeApp({ ...IN_FOLDER, Procfile }))).push(),
    'release names /app',
  );
});
