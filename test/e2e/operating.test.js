import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { selfSigned } from '../support/pebble.js';
import { until } from '../support/shell.js';
import {
  ALL_WELL,
  expectFailure,
  probeApp,
  QUICK_WORKERS,
  useServer,
  webPid,
  withoutRepairs,
} from '../support/suite.js';

const server = useServer();
const faults = async () =>
  JSON.parse((await server.ssh('doctor --json')).stdout).flatMap((result) => result.faults);

beforeAll(() => {
  const Procfile =
    'web: node probe.cjs\nworker: (until [ -e "$DATA_ROOT/rest" ]; do :; done; sleep 1000)\ncron: @daily true\n';
  return server.deploy(
    'app',
    probeApp({ Procfile, ENV: `PAAS_HEALTH_PATH=/health\nPAAS_HEALTH_TIMEOUT=15\n${QUICK_WORKERS}` }),
  );
});

test('metrics measures whole process trees, and is a live view with bars on a terminal', async () => {
  const [web, worker] = await server.json('metrics app');
  await server.paas('run app touch "$DATA_ROOT/rest"');
  expect(worker.cpuPercent).toBeGreaterThan(web.cpuPercent);
  expect(web.memoryBytes).toBeGreaterThan(10e6);
  expect(await server.paas('metrics')).not.toContain('░');
  const live = server.ssh('metrics', { flags: ['-tt'] });
  await live.printed('░');
  live.child.kill();
});

test('logs takes --since and --grep', async () => {
  await server.text('app', '/log?text=early-1');
  await until(async () => (await server.paas('logs app --no-follow')).includes('early-1'));
  const between = new Date().toISOString();
  for (const text of ['late-2', 'late-x']) await server.text('app', `/log?text=${text}`);
  await expect
    .poll(() => server.paas(`logs app --no-follow --since ${between}`), { timeout: 20_000 })
    .toMatch(/^[^\n]*late-2\n[^\n]*late-x\n$/);
  expect(await server.paas(`logs app --no-follow --since 1h --grep '-\\d$'`)).toMatch(
    /^[^\n]*early-1\n[^\n]*late-2\n$/,
  );
  await expectFailure(server.ssh('logs app --since yesterday'), '--since');
  await expectFailure(server.ssh('logs app --grep ('), '--grep');
});

test('a web process that stops answering its health path is restarted', async () => {
  const pid = await server.text('app', '/pid');
  await server.maintain();
  expect(await server.text('app', '/pid')).toBe(pid);
  await until(async () => (await server.json('ps app'))[0].uptimeSeconds > 15);
  await server.sh(`kill -STOP ${await webPid(server, 'app')}`);
  await server.maintain();
  await until(
    async () => (await server.json('ps app'))[0].restarts === 1 && (await server.get('app')).status === 200,
  );
  expect(await server.paas('audit app')).toContain('web.1 stopped answering /health');
});

test('doctor passes a sound host, and its fixes mend what it finds', async () => {
  expect(await server.paas('doctor')).toMatch(ALL_WELL);
  const found = await withoutRepairs(server, 'app', async () => {
    await server.sh(
      `cd '${server.root}'; chmod 644 apps/app/app.json; ln -sfn ../../slots/b apps/app/routes/*/current`,
    );
    await expectFailure(
      server.ssh('doctor'),
      'app.json is open to other users',
      'nginx does not route to v1',
    );
    return faults();
  });
  for (const { fix } of found) {
    await (fix.startsWith('As root')
      ? server.sh(fix.replace('As root, run: ', ''))
      : server.paas(/start app$/.exec(fix)[0]));
  }
  expect(await faults()).toEqual([]);
  expect(await server.text('app')).toBe('one');
});

test('doctor finds a crash loop and a certificate near expiry', async () => {
  const Procfile = 'web: node probe.cjs\nworker: test ! -e "$DATA_ROOT/crash" && sleep 1000\n';
  await server.deploy('ailing', probeApp({ Procfile, ENV: QUICK_WORKERS }));
  onTestFinished(() => server.paas('destroy ailing'));
  await server.paas('certs:add ailing', { input: (await selfSigned('DNS:ailing.apps.test', 3)).pem });
  await server.paas('run ailing touch "$DATA_ROOT/crash"');
  await server.sh(`kill ${(await server.json('ps ailing'))[1].pid}`);
  await until(async () => (await faults()).length === 2);
  await expectFailure(
    server.ssh('doctor'),
    'the certificate of ailing.apps.test expires',
    'certs:add ailing',
    'ailing worker.1 keeps exiting',
    'logs ailing worker',
  );
});
