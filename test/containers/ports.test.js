import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { probeImage } from '../support/containers.js';
import { askPort } from '../support/ports.js';
import { until } from '../support/shell.js';
import { ALL_WELL, expectFailure, fixture, QUICK_WORKERS, useContainerServer } from '../support/suite.js';

const server = useContainerServer();
const ECHO = { 'echo.cjs': fixture('echo.cjs') };

test("a container's public ports follow deploys, a rename and a boot, and lose no connection", async () => {
  const repo = await server.deploy(
    'forge',
    probeImage('ENV ECHO_PORT=22\nCMD ["node", "-r", "./echo.cjs", "probe.cjs"]', ECHO),
  );
  await expectFailure(server.ssh('ports:add forge 22:22'), 'port 22 is in use');
  await expectFailure(server.ssh('ports:add forge 443:22'), "port 443 is nginx's");
  for (const ports of ['222:22', '222:22/udp'])
    expect((await server.ssh(`ports:add forge ${ports}`)).stderr).toBe('');
  expect([await askPort(server, 222), await askPort(server, 222, 'udp')]).toEqual(['one', 'one']);

  const answers = new Set();
  let isOver = false;
  const changing = repo.change({ version: 'two' }).finally(() => (isOver = true));
  while (!isOver) answers.add(await askPort(server, 222));
  await changing;
  answers.add(await askPort(server, 222));
  expect([...answers]).toEqual(['one', 'two']);

  await server.paas('rename forge git');
  await server.crashAndReturn();
  await until(async () => (await askPort(server, 222)) === 'two');
  expect(await askPort(server, 222, 'udp')).toBe('two');
  await server.paas('ports:remove git 222');
  expect([await askPort(server, 222), await server.json('ports git')]).toEqual([
    'ECONNREFUSED',
    [{ port: 222, inside: 22, protocol: 'udp', type: 'web' }],
  ]);

  // In a folder, port 22 would be the server's own.
  await server.paas('ports:add git 222:22');
  await repo.git(['remote', 'set-url', 'paas', `${server.target}:git`]);
  const { output } = await repo.change({ Procfile: 'web: node probe.cjs\n', Dockerfile: null });
  expect([output, await askPort(server, 222)]).toEqual([
    expect.stringContaining('was opened for a container'),
    'ECONNREFUSED',
  ]);
  await server.paas('destroy git');
  expect(await server.sh(`ss -Hlntu sport = :222; ls ${server.root}/ports`)).toBe('');
});

test('an app in a folder gets one by its process type, only from an admin, and gets it back from another program', async () => {
  const Procfile = 'broker: node echo.cjs\nfixed: ECHO_PORT=1884 node echo.cjs\n';
  const files = { ...ECHO, Procfile, version: 'one', ENV: QUICK_WORKERS };
  const repo = await server.deploy('mqtt', files);
  const key = await server.makeKey('limited');
  await server.paas('keys:add limited --app mqtt', { input: readFileSync(`${key}.pub`) });
  await expectFailure(server.ssh('ports:add mqtt 25:PORT --service broker', { key }), 'needs an admin key');
  await expectFailure(server.ssh('ports:add mqtt 25:PORT'), 'broker, fixed with --service');
  await expectFailure(
    server.ssh('ports:add mqtt 25:5000 --service fixed'),
    'port 5000 belongs to another program',
  );
  await server.paas('ports:add mqtt 25:PORT --service broker');
  await server.paas('ports:add mqtt 1883:1884 --service fixed');
  await repo.change({ version: 'two' });
  expect([await askPort(server, 25), await askPort(server, 1883)]).toEqual(['two', 'two']);

  await expectFailure(
    server.ssh(`run mqtt echo >>${server.runFolder}/launch/mqtt/ports.1.engine.conf`),
    'Permission denied',
  );
  await server.paas('ps:scale mqtt broker=2');
  expect(await server.sh(`grep -c max_fails ${server.runFolder}/launch/mqtt/ports.1.engine.conf`)).toBe('3');
  expect((await server.ssh('ports:add mqtt 1884:1884 --service fixed')).output).toContain(
    'does not listen there yet, at 0.0.0.0',
  );
  await server.paas('ports:remove mqtt 1884');
  const { bytes } = await server.ssh('backup mqtt');
  expect((await server.ssh('restore copy', { input: bytes })).output).toContain(
    'ports:add copy 25:PORT --service broker',
  );
  await server.ssh('destroy copy');

  await server.paas('stop mqtt');
  await server.deploy('other', { ...files, Procfile: 'worker: sleep 1000\n' });
  await expectFailure(server.ssh('ports:add other 25:PORT'), 'port 25 belongs to another app');
  await server.sh('systemd-run --unit squatter busybox httpd -f -p 25');
  expect((await server.ssh('start mqtt')).output).toContain('another program has taken it');
  expect(await askPort(server, 1883)).toBe('two');
  await expectFailure(server.ssh('doctor'), "the public port 25:PORT of mqtt is another program's");
  await server.sh('systemctl stop squatter');
  await until(async () => (await server.maintain(), (await askPort(server, 25)) === 'two'));
  expect(await server.paas('doctor')).toMatch(ALL_WELL);
});
