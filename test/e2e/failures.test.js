import { beforeAll, expect, test } from 'vitest';
import { DOCKERFILE } from '../support/client.js';
import { succeeded, until } from '../support/shell.js';
import {
  expectFailure,
  IN_FOLDER,
  probeApp,
  processesWith,
  QUICK_WORKERS,
  settledProcesses,
  uniqueMark,
  useServer,
} from '../support/suite.js';

const server = useServer();
const CLEAN = {
  ENV: 'KEPT=yes\n',
  Procfile: 'web: node probe.cjs\n',
  'package.json': null,
  version: 'broken',
  ...(server.inContainers && { Dockerfile: DOCKERFILE }),
};
let repo;
let pid;

beforeAll(async () => {
  await server.deploy('other', { 'index.html': 'other' });
  repo = await server.deploy('app', probeApp({ ENV: CLEAN.ENV }));
  pid = await server.text('app', '/id');
});

async function expectNothingChanged() {
  expect([await server.text('app'), await server.text('app', '/id')]).toEqual(['one', pid]);
  expect(await server.json('ps app')).toMatchObject([{ release: 1 }]);
  expect(await server.json('config app')).toEqual({});
}

const FOLDER_FAULTS = [
  ['the install', { 'package.json': '{"dependencies":{"x":"file:absent.tgz"}}' }, ['ENOENT', 'npm install']],
  [
    'the build',
    { 'package.json': '{"scripts":{"build":"echo no good; exit 4"}}' },
    ['no good', 'npm run build failed with status 4'],
  ],
];
const IMAGE_FAULTS = [
  ['the build', { Dockerfile: 'FROM node\nRUN echo no good; exit 4\n' }, ['no good', 'exit status 4']],
];

test.each([
  ['the Procfile', { Procfile: 'web: a\nweb: b\n' }, ['Procfile, line 2']],
  ...(server.inContainers ? IMAGE_FAULTS : FOLDER_FAULTS),
  [
    'release',
    { Procfile: 'web: node probe.cjs\nrelease: echo bad migration; exit 5\n' },
    ['bad migration', 'release command failed with status 5'],
  ],
  [
    'the start',
    { ENV: 'CRASH=no database\nPAAS_HEALTH_TIMEOUT=1h\n' },
    ['cannot start: no database', 'web.1 exited at start with status 3'],
  ],
  [
    'the health path',
    { ENV: 'SICK=1\nPAAS_HEALTH_PATH=/health\nPAAS_HEALTH_TIMEOUT=8\n' },
    ['/health answered 500'],
  ],
  [
    'the port',
    { ENV: 'LISTEN_ON=0\nPAAS_HEALTH_TIMEOUT=8\n' },
    [/error: web.1 listens on port \d+, not on (\$PORT|\d+)/],
  ],
  [
    'a worker',
    { Procfile: 'web: node probe.cjs\nworker: echo no queue; exit 6\n', ENV: 'PAAS_WORKER_CHECK=1h\n' },
    ['no queue', 'worker.1 exited at start with status 6'],
  ],
  [
    'the address',
    { Procfile: 'web: BIND_ADDRESS=::1 node probe.cjs\n', ENV: 'PAAS_HEALTH_TIMEOUT=8\n' },
    [
      server.inContainers
        ? "only on the container's own localhost"
        : 'listens on $PORT, but not at 127.0.0.1',
    ],
  ],
  ['a static folder', { Procfile: 'static: dist\n' }, ['dist, which is not there after the build']],
  ['routing', { ENV: 'NGINX_SERVER_NAME=other.apps.test\n' }, ['other.apps.test belongs to another app']],
  [
    'the time limit',
    { ENV: 'PAAS_BUILD_TIMEOUT=1\n', Procfile: 'web: x\nrelease: sleep 1000\n' },
    ['timed out after 1 s'],
  ],
])('a failure in %s changes nothing', async (_, files, messages) => {
  await expectFailure(repo.tryChange({ ...CLEAN, ...files }), ...messages, 'app stays on v1');
  await expectNothingChanged();
  expect((await repo.git(['ls-remote', 'paas', 'main'])).stdout).not.toContain(repo.head);
});

test('a config change that fails is not kept', async () => {
  await expectFailure(server.ssh('config:set app CRASH=typo'), 'cannot start: typo');
  await expectNothingChanged();
  expect((await server.json('releases app'))[0]).toMatchObject({ outcome: 'failed', summary: 'Set CRASH' });
  expect(await server.paas('releases:log app')).toContain('cannot start: typo');
});

test('deploy:cancel ends a build and all that it started', async () => {
  const mark = uniqueMark();
  await repo.commit({
    ...CLEAN,
    ENV: mark,
    Procfile: 'web: x\nrelease: (setsid sleep 1000 &); echo building; sleep 1000\n',
  });
  const push = repo.push();
  await push.printed('building');
  expect(await server.paas('deploy:cancel app')).toContain('Cancelled the git push by admin');
  await expectFailure(push, 'cancelled');
  expect(await processesWith(server, mark)).toEqual([]);
  expect((await server.json('releases app'))[0].outcome).toBe('cancelled');
  await expectFailure(server.ssh('deploy:cancel app'), 'no change to app is under way');
  await expectNothingChanged();
});

test('a first push that needs config fails, and the same commit works after config:set', async () => {
  const first = await server.repo('first', probeApp({ Procfile: 'web: test "$TOKEN" && node probe.cjs\n' }));
  await expectFailure(first.push(), 'exited at start');
  await server.paas('config:set first TOKEN=1');
  await succeeded(first.push());
  expect(await server.text('first')).toBe('one');
});

test("traffic waits for every web process, asked with the app's own Host", async () => {
  const Procfile =
    'web: [ $DYNO = web.1 ] || until [ -e "$DATA_ROOT/$(cat version)" ]; do sleep 0.1; done; exec node probe.cjs\n';
  const gated = await server.deploy(
    'gated',
    probeApp({ Procfile, ENV: 'PAAS_HEALTH_PATH=/health\nEXPECT_HOST=gated.apps.test\n' }),
  );
  await server.paas('run gated touch "$DATA_ROOT/one"');
  await server.paas('ps:scale gated web=2');
  await gated.commit({ version: 'two' });
  const push = gated.push();
  await until(async () =>
    (await server.json('ps gated')).some((row) => row.release === 2 && row.uptimeSeconds >= 1),
  );
  expect(await server.text('gated')).toBe('one');
  await server.paas('run gated touch "$DATA_ROOT/two"');
  await succeeded(push);
  expect(await server.text('gated')).toBe('two');
});

test('a worker never runs in two releases, and the old one returns when the new one fails', async () => {
  const worker = `#!/bin/bash
exec 9>"$DATA_ROOT/lock"; flock -n 9 || echo overlap >>"$DATA_ROOT/overlaps"
[ -z "$FAIL" ] || exit 1
trap 'sleep 0.5; exit' TERM; sleep 1000 & wait
`;
  await server.deploy('jobs', { Procfile: 'worker: ./work\n', work: worker, ENV: 'PAAS_WORKER_CHECK=4\n' });
  await server.paas('config:set jobs A=1');
  await expectFailure(server.ssh('config:set jobs FAIL=1'), 'worker.1 exited');
  expect(await settledProcesses(server, 'jobs')).toMatchObject([{ name: 'worker.1', release: 2 }]);
  expect(await server.paas('run jobs ls "$DATA_ROOT"')).toBe('lock\n');
});

test('a pinned PORT means stop, then start, and the old release returns on failure', async () => {
  const port = server.ports.spare ?? 5050;
  const pinned = await server.deploy(
    'pinned',
    probeApp({ ...IN_FOLDER, ENV: `PORT=${port}\n${QUICK_WORKERS}` }),
  );
  expect((await pinned.change({ version: 'two' })).output).toContain('PORT is pinned');
  expect(await server.sh(`curl -s http://127.0.0.1:${port}`)).toBe('two');
  await expectFailure(server.ssh('config:set pinned CRASH=1'), 'exited at start');
  expect(await server.text('pinned')).toBe('two');
  await expectFailure(server.ssh('ps:scale pinned web=2'), 'cannot share PORT');
  await expectFailure(server.ssh(`config:set other PORT=${port}`), 'belongs to another app');
});

test('a program that squats on the idle port gets no traffic', async () => {
  await server.deploy('squatted', probeApp());
  const { ports } = JSON.parse(await server.sh(`cat '${server.root}/apps/squatted/ports.json'`));
  const squat = `require('http').createServer((_, r) => r.end('squatter')).listen(${ports['web.1.b']}, () => console.log('up')); setTimeout(process.exit, 30000)`;
  const squatter = server.ssh(`run app node -e "${squat}"`);
  await squatter.printed('up');
  await server.paas('restart squatted');
  expect(await server.text('squatted')).toBe('one');
});
