import { expect, test } from 'vitest';
import { sql } from '../support/filled-app.js';
import { until } from '../support/shell.js';
import { probeApp, QUICK_WORKERS, useServer } from '../support/suite.js';

const server = useServer();

/** Stops all apps at once, as a shutdown does, and starts them again. */
async function stopAndStart() {
  if (server.supervisor === 'systemd')
    return server.sh('systemctl stop paas.slice && systemctl start paas-resume');
  server.serving.child.kill();
  await server.serving;
  await server.serve();
}

test("an app that is slow to boot is not blamed for its database's port, nor for its worker's", async () => {
  const Procfile = 'web: node probe.cjs\nworker: LISTEN_ON=0 BOOT_MS=0 node probe.cjs\n';
  const repo = await server.deploy(
    'slow',
    probeApp({ Procfile, ENV: `${QUICK_WORKERS}PAAS_ADDONS=redis\nBOOT_MS=3000\n` }),
  );
  expect(repo.output + (await repo.change({})).output).not.toContain('listens on');
});

test('a job that finishes on SIGTERM still has its database when the server stops', async () => {
  const job = `#!/bin/sh
trap 'sleep 2; psql "$DATABASE_URL" -c "INSERT INTO jobs VALUES (1)"; exit' TERM
echo working; sleep 100000 & wait`;
  await server.deploy('jobs', {
    job,
    // The test image has no psql.
    Dockerfile: null,
    Procfile: 'worker: exec ./job\n',
    ENV: `${QUICK_WORKERS}PAAS_ADDONS=postgres\n`,
  });
  await sql(server, 'jobs', 'CREATE TABLE jobs (done int)');
  await until(async () => (await server.paas('logs jobs --no-follow')).includes('working'));
  await stopAndStart();
  expect(await sql(server, 'jobs', 'TABLE jobs')).toBe('1\n');
});
