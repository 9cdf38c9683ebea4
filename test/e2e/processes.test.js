import { expect, test } from 'vitest';
import { until } from '../support/shell.js';
import {
  probeApp,
  processesWith,
  QUICK_WORKERS,
  settledProcesses,
  uniqueMark,
  useServer,
} from '../support/suite.js';

const server = useServer();
const pids = async (app) =>
  Object.fromEntries((await settledProcesses(server, app)).map(({ name, pid }) => [name, pid]));

test('ps shows true state, and scaling starts and stops only the difference', async () => {
  const Procfile = 'web: node probe.cjs\nmail-sender: sleep 1000\nrelease: echo once >>"$DATA_ROOT/builds"\n';
  await server.deploy('scale', probeApp({ Procfile, ENV: QUICK_WORKERS }));
  const [, web] = await server.json('ps scale');
  expect(web).toMatchObject({
    name: 'web.1',
    state: 'running',
    restarts: 0,
    pid: server.inContainers ? expect.any(Number) : Number(await server.text('scale', '/pid')),
  });
  expect(web.memoryBytes).toBeGreaterThan(10e6);
  expect(web.cpuSeconds).toBeGreaterThan(0);
  expect(web.uptimeSeconds).toBeLessThan(120);

  const before = await pids('scale');
  await server.paas('ps:scale scale web=3 mail-sender=2');
  expect(await pids('scale')).toMatchObject(before);
  const ports = new Set();
  await until(async () => ports.add(JSON.parse(await server.text('scale', '/env')).PORT).size === 3);

  await server.paas('ps:scale scale web=1 mail-sender=0');
  expect(await pids('scale')).toEqual({ 'web.1': before['web.1'] });
  expect(await server.sh(`cat '${server.root}/data/scale/files/builds'`)).toBe('once');
  expect(await server.json('releases scale')).toHaveLength(1);
});

test('a crashed process restarts, with longer pauses each time', async () => {
  const worker =
    'date +%s.%N >>"$DATA_ROOT/starts"; until [ -e "$DATA_ROOT/crash" ]; do sleep 0.1; done; exit 1';
  await server.deploy(
    'crashy',
    probeApp({ Procfile: `web: node probe.cjs\nworker: ${worker}\n`, ENV: QUICK_WORKERS }),
  );
  await server.get('crashy', '/exit');
  await until(async () => (await server.get('crashy')).status === 200);
  expect((await server.json('ps crashy'))[0]).toMatchObject({ name: 'web.1', state: 'running', restarts: 1 });

  await server.paas('run crashy touch "$DATA_ROOT/crash"');
  const read = async () =>
    (await server.sh(`cat '${server.root}/data/crashy/files/starts'`)).split('\n').map(Number);
  const starts = await until(async () => (await read()).length >= 4 && read());
  expect(starts[2] - starts[1]).toBeGreaterThan(1.9);
  expect(starts[3] - starts[2]).toBeGreaterThan(3.9);
  await until(async () => (await server.json('ps crashy'))[1].state === 'restarting');
});

test('stopping ends the whole tree, SIGTERM first', async () => {
  const mark = uniqueMark();
  await server.deploy('tree', {
    Procfile: 'worker: ./family\n',
    ENV: `${mark}\nPAAS_STOP_TIMEOUT=1\n${QUICK_WORKERS}`,
    family: `#!/bin/bash
trap 'echo polite >"$DATA_ROOT/signal"; exit' TERM
(setsid sleep 1000 &)
(trap '' TERM; exec sleep 1000) &
wait
`,
  });
  await until(async () => (await processesWith(server, mark)).length === (server.inContainers ? 4 : 3));
  await server.paas('stop tree');
  expect(await processesWith(server, mark)).toEqual([]);
  expect(await server.sh(`cat '${server.root}/data/tree/files/signal'`)).toBe('polite');
});

test('a command can log to /dev/stdout', async () => {
  await server.deploy('devout', {
    Procfile: 'worker: echo by-name >/dev/stdout && sleep 1000\n',
    ENV: QUICK_WORKERS,
  });
  await until(async () => (await server.paas('logs devout --no-follow')).includes('worker.1 | by-name'));
  expect(await server.json('ps devout')).toMatchObject([{ state: 'running', restarts: 0 }]);
});
