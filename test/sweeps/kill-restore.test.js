import { beforeAll, expect, test } from 'vitest';
import { startLoad } from '../support/load.js';
import { isQuiet, STRIDE, useCuttableServer, worldOf } from '../support/power-cuts.js';
import { COMMIT_SEED } from '../support/seed.js';
import { succeeded, until } from '../support/shell.js';
import { fixture, probeApp } from '../support/suite.js';

const server = useCuttableServer();
const archives = {};
const worlds = {};

beforeAll(async () => {
  await server.sh('mkdir -m 777 /srv/crash && cat >/srv/pause.cjs', { input: fixture('die-at-step.cjs') });
  const repo = await server.repo(
    'app',
    probeApp({ ENV: 'PAAS_PERSIST=uploads\nPAAS_ADDONS=redis\nNGINX_STATIC_PATHS=/uploads:uploads\n' }),
  );
  for (const version of ['one', 'two']) {
    await repo.change({ version });
    await server.paas(`run app echo ${version} | tee "$DATA_ROOT/note" uploads/note`);
    archives[version] = (await succeeded(server.ssh('backup app'))).bytes;
    worlds[version] = await worldOf(server);
  }
});

test('kill -9 of a restore at any step loses no request, and leaves the old app or the new, each with its data', async () => {
  const stopLoad = startLoad(server, 'app', { connections: 1, pauseMs: 50 });
  const outcomes = new Set();
  let live = 'two';
  for (let step = 1 + (COMMIT_SEED % STRIDE), killed = true; killed; step += STRIDE) {
    const wanted = live === 'one' ? 'two' : 'one';
    await server.sh(`echo ssh ${step} >/srv/crash/order`);
    const { status } = await server.ssh('restore app --confirm app', { input: archives[wanted] });
    await until(() => isQuiet(server));
    killed = (await server.shell('rm /srv/crash/order')).status !== 0;
    expect(status === 0).toBe(!killed);
    live = await server.text('app');
    outcomes.add(live === wanted ? 'new' : 'old');
    expect(await worldOf(server), `step ${step}`).toEqual(worlds[killed ? live : wanted]);
    expect(await server.sh('ls /run/paas/launch/app | grep -v job$ | cut -d. -f1 | xargs')).toBe('redis web');
  }
  expect([...outcomes]).toEqual(['old', 'new']);
  expect(await stopLoad()).toMatchObject({ badAnswers: 0, socketErrors: 0 });
});
