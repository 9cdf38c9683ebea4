import { expect, test } from 'vitest';
import { until } from '../support/shell.js';
import { QUICK_WORKERS, useServer } from '../support/suite.js';

const server = useServer();
const logs = (app) => server.paas(`logs ${app} --no-follow`);

test('each app keeps its own lines when uids come back in another order', async () => {
  const apps = ['zebra', 'ant'];
  for (const app of apps)
    await server.deploy(app, { Procfile: 'worker: echo I am $APP; sleep 1000\n', ENV: QUICK_WORKERS });
  const uidOf = (app) => server.sh(`id -u paas_${app}`);
  const before = [await uidOf('zebra'), await uidOf('ant')];
  // Running apps race for their new uids. A stopped one comes last.
  await server.paas('stop zebra');
  await server.sh('paas uninstall');
  await server.setUp();
  await server.paas('start zebra');
  expect([await uidOf('ant'), await uidOf('zebra')]).toEqual(before);
  for (const app of apps) {
    await until(async () => (await logs(app)).match(/I am/g)?.length >= 2);
    expect((await logs(app)).match(/I am \w+/g)).toEqual([`I am ${app}`, `I am ${app}`]);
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
});
