import { expect, test } from 'vitest';
import { until } from '../support/shell.js';
import {
  expectFailure,
  probeApp,
  processesWith,
  QUICK_WORKERS,
  settledProcesses,
  uniqueMark,
  useServer,
} from '../support/suite.js';

const server = useServer();

test('after a power cut or a killed server, apps return as they were, once each, and a broken one blocks none', async () => {
  const mark = uniqueMark();
  const ENV = `${mark}\nNGINX_SERVER_NAME=shop.example.com\n${QUICK_WORKERS}`;
  const repo = await server.deploy(
    'shop',
    probeApp({ Procfile: 'web: node probe.cjs\nworker: sleep 1000\n', ENV }),
  );
  await Promise.all(['asleep', 'a-corrupt', 'a-crashing'].map((name) => server.deploy(name, probeApp())));
  await server.paas('ps:scale shop web=2 worker=2');
  await server.paas('stop asleep');
  await server.paas('run a-crashing rm probe.cjs');
  await server.sh(`echo '{"form' >'${server.root}/apps/a-corrupt/app.json'`);

  await repo.commit({
    version: 'two',
    Procfile:
      'web: node probe.cjs\nworker: sleep 1000\nrelease: echo held; [ -e "$DATA_ROOT/go" ] || sleep 1000\n',
  });
  const push = server.supervisor === 'systemd' ? repo.push() : undefined;
  await push?.printed('held');
  await server.crashAndReturn();
  await push;

  await until(
    async () =>
      (await server.json('ps shop')).length === 4 && (await server.get('shop.example.com')).status === 200,
  );
  expect(await server.text('shop.example.com')).toBe('one');
  const rows = await settledProcesses(server, 'shop');
  const running = (await processesWith(server, mark)).sort();
  // A container also has an init.
  if (server.inContainers) expect(running).toHaveLength(2 * rows.length);
  else expect(running).toEqual(rows.map(({ pid }) => pid).sort());
  expect((await server.get('asleep')).status).toBe(503);
  expect(await server.json('ps asleep')).toEqual([]);
  expect((await server.json('apps')).map(({ state }) => state)).toEqual([
    'broken',
    'running',
    'stopped',
    'running',
  ]);

  await server.paas('run shop touch "$DATA_ROOT/go"');
  expect((await repo.push()).output).toContain('is live');
  await expectFailure(server.ssh('restart a-corrupt'), 'a-corrupt/app.json is corrupt');
  await server.paas('destroy a-corrupt');
});
