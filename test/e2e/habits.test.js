import { expect, test } from 'vitest';
import { until } from '../support/shell.js';
import { IN_FOLDER, probeApp, QUICK_WORKERS, useServer } from '../support/suite.js';

// What apps and users that come from elsewhere take for granted.
const server = useServer();

test("run drops piku's -- after the program, and no other", async () => {
  const Procfile = 'web: node probe.cjs\nrake: printf "%s " entry\n';
  await server.deploy('dashes', probeApp({ Procfile }));
  expect(await server.paas('run dashes ls -- -al')).toMatch(/^total .*\n.*Procfile/s);
  expect(await server.paas('run dashes echo test -- --watch')).toBe('test -- --watch\n');
  expect(await server.paas('run dashes echo -- file')).toBe('-- file\n');
  expect(await server.paas('run dashes -- echo -- -x')).toBe('-- -x\n');
  expect(await server.paas('run dashes rake -- -x')).toBe('entry -- -x ');
});

test("Python's output reaches the log at once, in an app of no runtime", async () => {
  await server.deploy('printer', {
    Procfile: `worker: python3 -c 'import time; print("at", "once"); time.sleep(900)'\n`,
    ENV: QUICK_WORKERS,
  });
  await expect.poll(() => server.paas('logs printer --no-follow'), { timeout: 30_000 }).toContain('at once');
});

test('each process has a pid file of its own, and none is left from a crash', async () => {
  const start = `#!/bin/sh -eC\necho $$ >"\${PIDFILE:-server.pid}"\nexec node probe.cjs\n`;
  await server.deploy('pids', probeApp({ ...IN_FOLDER, Procfile: 'web: ./start\n', start }));
  const before = await server.text('pids', '/pid');
  await server.get('pids', '/exit');
  await until(async () => (await server.get('pids', '/pid')).status === 200);
  expect(await server.text('pids', '/pid')).not.toBe(before);
  for (const command of ['config:set pids A=1', 'restart pids', 'restart pids', 'ps:scale pids web=2'])
    await server.paas(command);

  await server.paas('ps:scale pids web=1');
  await server.paas('config:set pids PIDFILE=mine.pid');
  expect(await server.paas('run pids cat mine.pid')).toBe(`${await server.text('pids', '/pid')}\n`);
});
