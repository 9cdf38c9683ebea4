import { expect, test } from 'vitest';
import { sql } from '../support/filled-app.js';
import { startTimedLoad } from '../support/load.js';
import { until } from '../support/shell.js';
import { probeApp, useServer } from '../support/suite.js';
import { PATIENT, VmServer } from '../support/vm.js';

const server = useServer({ flags: ['--containers'] }, new VmServer());

test('push, config:set and ps:scale work, lose no request, and outlast a reboot', async () => {
  const Procfile = 'web: node probe.cjs\nworker: sleep 100000\n';
  const repo = await server.deploy(
    'app',
    probeApp({ Procfile, ENV: `${PATIENT}PAAS_ADDONS=postgres\nBOOT_MS=3000\n` }),
  );
  expect(repo.output).toContain('is live');
  expect(repo.output).not.toContain('warning');
  await sql(server, 'app', "CREATE TABLE notes AS SELECT 'kept' AS t");
  const stopLoad = startTimedLoad(server, 'app', { clients: 2, pauseMs: 1000 });
  await repo.change({ version: 'two' });
  await server.paas('config:set app KEY=val');
  await server.paas('ps:scale app worker=3');
  expect((await stopLoad()).failures).toEqual([]);
  expect(JSON.parse(await server.text('app', '/env')).KEY).toBe('val');

  await server.reboot();
  await until(async () => (await server.get('app')).body === 'two', undefined, 600_000);
  expect((await server.json('ps app')).filter(({ state }) => state === 'running')).toHaveLength(5);
  expect(await sql(server, 'app', 'TABLE notes')).toBe('kept\n');
  expect(await server.paas('doctor')).toMatch(/^(ok .*\n)+$/);
  await server.paas('destroy app');
});

// Its registry is filled from the host's own packages, which takes too long on an emulated ARM.
if (server.architecture === 'amd64')
  test('at a shutdown, jobs that finish on SIGTERM still have their add-on, their Compose service and their engine', async () => {
    await server.pauseChores();
    await server.addRegistries();
    const job = (finish) =>
      `#!/bin/sh\ntrap 'sleep 10; ${finish}; exit' TERM\necho working; sleep 100000 & wait`;
    await server.deploy('jobs', {
      job: job('psql "$DATABASE_URL" -c "CREATE TABLE done AS SELECT 1"'),
      Procfile: 'worker: exec ./job\n',
      ENV: 'PAAS_ADDONS=postgres\nPAAS_STOP_TIMEOUT=80\n',
    });
    await server.deploy('stack', {
      job: job('redis-cli -h cache set done 1'),
      Dockerfile: 'FROM redis\nCOPY job /\nENTRYPOINT ["/job"]\n',
      'compose.yaml': `services:
  worker: { build: ., depends_on: [cache] }
  cache: { image: redis, command: redis-server --appendonly yes --dir /data, volumes: ["kept:/data"] }
volumes: { kept: }`,
      ENV: `${PATIENT}PAAS_STOP_TIMEOUT=80\n`,
    });
    for (const app of ['jobs', 'stack'])
      await until(async () => (await server.paas(`logs ${app} --no-follow`)).includes('working'));
    await server.reboot();
    expect(await sql(server, 'jobs', 'TABLE done')).toBe('1\n');
    await expect
      .poll(() => server.paas('run stack cache redis-cli -h cache get done'), { timeout: 600_000 })
      .toBe('1\n');
  });
