import { expect, onTestFinished, test } from 'vitest';
import { nginxWorkers, startLoad } from '../support/load.js';
import { run, succeeded, until } from '../support/shell.js';
import { probeApp, settledProcesses, useServer } from '../support/suite.js';

const server = useServer();
const data = (app, name) => `'${server.root}/data/${app}/files/${name}'`;
const release = (app, name) => server.sh(`touch ${data(app, name)}`);

async function holdRequest(app, name) {
  const answer = server.get(app, `/hold?until=${name}`);
  await until(async () => (await server.shell(`test -e ${data(app, `${name}.waiting`)}`)).status === 0);
  return { answer };
}

test('20 changes under load lose no request and never reload nginx, however the app takes SIGTERM', async () => {
  const variants = { abrupt: '', stubborn: 'ON_TERM=ignore\nPAAS_STOP_TIMEOUT=1\n' };
  await server.deploy('neighbour', probeApp());
  const apps = [];
  for (const [name, ENV] of Object.entries(variants))
    apps.push({ name, repo: await server.deploy(name, probeApp({ ENV })) });
  const workers = await nginxWorkers(server);
  const loads = ['neighbour', ...Object.keys(variants)].map((name) => startLoad(server, name));
  onTestFinished(() => Promise.all(loads.map((stop) => stop())));

  const changeTwentyTimes = async ({ name, repo }) => {
    for (let round = 1; round <= 5; round++) {
      await repo.change({ version: `round ${round}` });
      expect(await server.text(name)).toBe(`round ${round}`);
      for (const command of [`config:set ${name} ROUND=${round}`, `restart ${name}`, `rollback ${name}`])
        await server.paas(command);
    }
    await settledProcesses(server, name);
  };
  await Promise.all(apps.map(changeTwentyTimes));

  for (const result of await Promise.all(loads.map((stop) => stop()))) {
    expect(result).toMatchObject({ badAnswers: 0, socketErrors: 0 });
    expect(result.requests).toBeGreaterThan(500);
  }
  expect(await nginxWorkers(server)).toBe(workers);
});

test('a change of routing, which reloads nginx, costs a busy client no request', async () => {
  const workers = await nginxWorkers(server);
  const stop = startLoad(server, 'neighbour', { connections: 32, pauseMs: 2 });
  onTestFinished(stop);
  for (const count of [2, 1, 2, 1]) await server.paas(`ps:scale abrupt web=${count}`);
  expect(await stop()).toMatchObject({ badAnswers: 0, socketErrors: 0 });
  expect(await nginxWorkers(server)).not.toBe(workers);
});

test('a request in flight finishes on the old release, and a further deploy waits for it', async () => {
  const repo = await server.deploy('slow', probeApp({ ENV: 'PAAS_DRAIN_TIMEOUT=5m\n' }));
  const { answer } = await holdRequest('slow', 'go');
  await repo.change({ version: 'two' });
  expect(await server.text('slow')).toBe('two');
  expect(await server.json('ps slow')).toContainEqual(
    expect.objectContaining({ release: 1, state: 'draining' }),
  );

  await repo.commit({ version: 'three' });
  const third = repo.push();
  await third.printed('Waiting for an earlier release');
  expect(await server.text('slow')).toBe('two');
  await release('slow', 'go');
  expect(await answer).toMatchObject({ status: 200, body: 'one' });
  await succeeded(third);
  expect(await server.text('slow')).toBe('three');
  expect(await settledProcesses(server, 'slow')).toMatchObject([{ release: 3 }]);
});

test('an upload that is still arriving survives a deploy', async () => {
  const gate = `${server.folder}/rest-of-upload`;
  const curl = server.curlCommand('slow', '/echo', ['-T', '-']);
  const upload = run([
    'sh',
    '-c',
    `(printf first; until [ -e ${gate} ]; do sleep 0.1; done; printf last) | "$@"`,
    'sh',
    ...curl,
  ]);
  await server.paas('restart slow');
  await until(async () =>
    (await server.json('ps slow')).some(
      ({ state, uptimeSeconds }) => state === 'running' && uptimeSeconds >= 2,
    ),
  );
  await run(['touch', gate]);
  expect(JSON.parse((await upload).stdout).bytes).toBe(9);
});

test('scaling web down drains too', async () => {
  await server.paas('ps:scale slow web=2');
  const held = [await holdRequest('slow', 'a'), await holdRequest('slow', 'b')];
  const scaling = server.paas('ps:scale slow web=0');
  await until(async () => (await server.get('slow')).status === 503);
  await Promise.all([release('slow', 'a'), release('slow', 'b')]);
  for (const { answer } of held) expect((await answer).status).toBe(200);
  await scaling;
  expect(await server.json('ps slow')).toEqual([]);
});

test('PAAS_DRAIN_TIMEOUT ends a request that never finishes', async () => {
  await server.deploy('stuck', probeApp({ ENV: 'PAAS_DRAIN_TIMEOUT=1\n' }));
  const { answer } = await holdRequest('stuck', 'never');
  await server.paas('restart stuck');
  expect((await answer).status).toBe(502);
});
