import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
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

let stubborn;

beforeAll(async () => {
  await server.deploy('neighbour', probeApp());
  stubborn = await server.deploy('stubborn', probeApp({ ENV: 'ON_TERM=ignore\nPAAS_STOP_TIMEOUT=1\n' }));
});

test('20 changes under load lose no request and never reload nginx, however the app takes SIGTERM', async () => {
  const apps = [
    { name: 'abrupt', repo: await server.deploy('abrupt', probeApp()) },
    { name: 'stubborn', repo: stubborn },
  ];
  const workers = await nginxWorkers(server);
  const loads = ['neighbour', 'abrupt', 'stubborn'].map((name) => startLoad(server, name));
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

describe('with apps of every kind', () => {
  beforeAll(async () => {
    await server.deploy('site', { Procfile: 'static: public\n', 'public/a page.html': 'a page' });
    await server.deploy(
      'mixed',
      probeApp({
        ENV: 'NGINX_STATIC_PATHS=/files:public\nNGINX_CACHE_PREFIXES=cached\nNGINX_INCLUDE_FILE=site.conf\n',
        'site.conf': 'error_page 404 /missing;\nlocation /own/ { proxy_pass http://$APP; }\n',
        'public/note.txt': 'a note',
      }),
    );
    await server.paas('config:set stubborn NGINX_CACHE_PREFIXES=cached PAAS_IDLE=1h');
  });

  test('no change of routing, which reloads nginx, costs a busy neighbour of any kind a request', async () => {
    const workers = await nginxWorkers(server);
    const loads = [
      ['neighbour', '/a%2Fb'],
      ['site', '/a%20page.html'],
      ['stubborn', '/cached/count'],
      ...['/', '/files/note.txt', '/cached/count', '/own/'].map((path) => ['mixed', path]),
    ].map(([name, path]) => [
      name + path,
      startLoad(server, name, { path, pauseMs: 10, onlyGet: name === 'site' }),
    ]);
    onTestFinished(() => Promise.all(loads.map(([, stop]) => stop())));

    await succeeded((await server.deploy('new', probeApp())).push('main:preview/one'));
    for (const command of ['ps:scale new web=2', 'auth:set new ann', 'destroy new'])
      await server.paas(command);
    for (const [what, stop] of loads)
      expect(await stop(), what).toMatchObject({ badAnswers: 0, socketErrors: 0 });
    expect(await nginxWorkers(server)).not.toBe(workers);
  });

  test('while a reload is near, every answer closes its connection, and the app gets the URL as it was sent', async () => {
    await server.sh(`touch '${server.runFolder}/reloading'`);
    onTestFinished(() => server.sh(`rm '${server.runFolder}/reloading'`));
    const closing = { status: 200, headers: { connection: ['close'] } };
    for (const path of ['/', '/files/note.txt', '/cached/count', '/own/'])
      expect(await server.get('mixed', path), path).toMatchObject(closing);
    expect(await server.get('mixed', '/files/none')).toMatchObject({ ...closing, status: 404, body: 'one' });
    for (const name of ['neighbour', 'stubborn'])
      for (const path of ['/a%2Fb', '/cached/a%2Fb'])
        expect(await server.get(name, path), path).toMatchObject(closing);
    expect(await server.get('site', '/a%20page.html')).toMatchObject(closing);
    for (const url of ['/a@b/echo?c=%20&d', '/a%2Fb//./echo', '/files/x%40/echo', '/own/echo?'])
      expect(JSON.parse(await server.text('mixed', url, ['-d', 'body']))).toMatchObject({ url, bytes: 4 });
  });
});

describe('with time to drain', () => {
  let repo;

  beforeAll(async () => {
    repo = await server.deploy('slow', probeApp({ ENV: 'PAAS_DRAIN_TIMEOUT=5m\n' }));
  });

  test('a request in flight finishes on the old release, and a further deploy waits for it', async () => {
    const [{ release: first }] = await settledProcesses(server, 'slow');
    const { answer } = await holdRequest('slow', 'go');
    await repo.change({ version: 'two' });
    expect(await server.text('slow')).toBe('two');
    expect(await server.json('ps slow')).toContainEqual(
      expect.objectContaining({ release: first, state: 'draining' }),
    );

    await repo.commit({ version: 'three' });
    const third = repo.push();
    await third.printed('Waiting for an earlier release');
    expect(await server.text('slow')).toBe('two');
    await release('slow', 'go');
    expect(await answer).toMatchObject({ status: 200, body: 'one' });
    await succeeded(third);
    expect(await server.text('slow')).toBe('three');
    expect(await settledProcesses(server, 'slow')).toMatchObject([{ release: first + 2 }]);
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
    await server.paas('ps:scale slow web=1');
  });
});

test('PAAS_DRAIN_TIMEOUT ends a request that never finishes', async () => {
  await server.deploy('stuck', probeApp({ ENV: 'PAAS_DRAIN_TIMEOUT=1\n' }));
  const { answer } = await holdRequest('stuck', 'never');
  await server.paas('restart stuck');
  expect((await answer).status).toBe(502);
});
