import { beforeAll, expect, test } from 'vitest';
import { until } from '../support/shell.js';
import { QUICK_WORKERS, useServer } from '../support/suite.js';

const server = useServer();
const logs = (app) => server.paas(`logs ${app} --no-follow`);
const deploy = (app) =>
  server.deploy(app, { Procfile: 'worker: echo I am $APP; sleep 1000\n', ENV: QUICK_WORKERS });

beforeAll(async () => {
  await deploy('zebra');
  await deploy('ant');
});

test('each app keeps its own lines when uids come back in another order', async () => {
  const uidOf = (app) => server.sh(`id -u paas_${app}`);
  const before = [await uidOf('zebra'), await uidOf('ant')];
  // Setup brings apps back side by side, so two of them would race for their uids.
  await server.paas('destroy zebra --purge --confirm zebra');
  await server.sh('paas uninstall');
  await server.setUp();
  await deploy('mole');
  expect([await uidOf('ant'), await uidOf('mole')]).toEqual(before);
  for (const [app, starts] of Object.entries({ ant: 2, mole: 1 })) {
    await until(async () => (await logs(app)).match(/I am/g)?.length >= starts);
    expect((await logs(app)).match(/I am \w+/g)).toEqual(Array(starts).fill(`I am ${app}`));
  }
});

test("lines that an admin's own rate limit drops are counted", async () => {
  await server.sh(`mkdir /etc/systemd/system/paas-app-limited@.service.d
    printf '[Service]\\nLogRateLimitBurst=10\\n' >/etc/systemd/system/paas-app-limited@.service.d/own.conf`);
  await server.deploy('limited', {
    Procfile: 'worker: seq 500; sleep 2; echo later; sleep 1000\n',
    ENV: QUICK_WORKERS,
  });
  await until(async () => (await logs('limited')).includes('later'));
  const output = await logs('limited');
  const dropped = Number(/worker\.1 \| paas: (\d+) lines were dropped/.exec(output)?.[1]);
  expect(dropped + output.match(/\| \d+$/gm).length).toBe(500);
  expect(await logs('ant')).not.toContain('dropped');
  await server.paas('destroy limited --purge --confirm limited');
});
