import { expect, test } from 'vitest';
import { sleep, until } from '../support/shell.js';
import { expectFailure, useServer } from '../support/suite.js';

const server = useServer();
const notes = (app) => server.sh(`cat '${server.root}/data/${app}/files/notes' 2>/dev/null; true`);
const note = (text) => `echo ${text} >>"$DATA_ROOT/notes"`;
const EVERY_MINUTE = `cron: * * * * * ${note('$(cat version)')}; echo 100% ran\n`;

test(
  'cron runs, logs, survives a deploy and a reboot, never overlaps, and pauses',
  { timeout: 600_000 },
  async () => {
    await expectFailure(
      (await server.repo('bad', { Procfile: 'cron: 0 25 * * * x\n' })).push(),
      'Procfile, line 1',
    );
    const slowJob = `cron-slow: * * * * * ${note('start')}; until [ -e "$DATA_ROOT/go" ]; do sleep 0.2; done; ${note('end')}\n`;
    const [quick, slow, removed] = await Promise.all([
      server.deploy('quick', { Procfile: EVERY_MINUTE, version: 'one' }),
      server.repo('slow', { Procfile: slowJob }),
      server.deploy('removed', { Procfile: EVERY_MINUTE, version: 'one' }),
      server.deploy('paused', { Procfile: EVERY_MINUTE, version: 'one' }),
    ]);
    await Promise.all([server.paas('stop paused'), removed.change({ Procfile: 'static: .\n' })]);
    await server.crashAndReturn();
    const silent = [await notes('paused'), await notes('removed')];
    await slow.change({});

    await until(async () => (await notes('slow')) === 'start', undefined, 180_000);
    await Promise.all([slow.change({ more: 'code' }), quick.change({ version: 'two' })]);
    const [row] = await server.json('ps slow');
    expect(row).toMatchObject({ name: 'cron-slow.1', state: 'running' });
    expect(Date.parse(row.nextRun) - Date.now()).toBeLessThanOrEqual(60_000);

    await until(async () => (await notes('quick')).endsWith('two'), undefined, 180_000);
    await sleep(2000);
    expect(await notes('slow')).toBe('start');
    await server.paas('run slow touch "$DATA_ROOT/go"');
    await until(async () => (await notes('slow')).startsWith('start\nend'));

    expect(await server.paas('logs quick cron --no-follow')).toContain('cron.1 | 100% ran');
    expect(await server.paas('ps quick')).toMatch(/NEXT RUN\ncron\.1 +scheduled .* 20\S+:00Z/);
    expect([await notes('paused'), await notes('removed')]).toEqual(silent);
    expect([await server.json('ps paused'), await server.json('ps removed')]).toEqual([[], []]);
    await server.paas('start paused');
    expect(await server.json('ps paused')).toMatchObject([{ type: 'cron' }]);
  },
);

test('a job that is moved to a time just past waits for its next turn, in the zone of CRON_TZ', async () => {
  const at = (date) => `cron: ${date.getUTCMinutes()} ${date.getUTCHours()} * * * ${note('ran')}\n`;
  const repo = await server.deploy('moved', {
    Procfile: 'cron: 0 0 29 2 * true\n',
    ENV: 'TZ=Asia/Kolkata\n',
  });
  expect(repo.output).toContain(
    "schedules follow the server's time zone. To change that, set CRON_TZ=Asia/Kolkata",
  );
  await expectFailure(server.ssh('config:set moved CRON_TZ=India'), 'not a time zone that the server knows');
  expect(await server.paas('config:set moved CRON_TZ=Asia/Kolkata')).not.toContain('warning');

  const justPast = Math.ceil(Date.now() / 60_000) * 60_000;
  await sleep(justPast + 1000 - Date.now());
  await repo.change({ Procfile: at(new Date(justPast + 5.5 * 3_600_000)) });
  await sleep(3000);
  expect(await notes('moved')).toBe('');
  const tomorrow = justPast + 86_400_000;
  expect(await server.json('ps moved')).toMatchObject([{ nextRun: new Date(tomorrow).toISOString() }]);
  if (server.supervisor === 'systemd') {
    const next = 'systemctl show --value -p NextElapseUSecRealtime paas-cron-moved@cron.1.cron.timer';
    expect(await server.sh(`date +%s000 -d "$(${next})"`)).toBe(String(tomorrow));
  }
});
