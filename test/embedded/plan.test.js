import { expect, test } from 'vitest';
import { OFFLINE_PIP } from '../support/packages.js';
import { succeeded } from '../support/shell.js';
import { expectFailure, fixture, probeApp, QUICK_WORKERS, useServer } from '../support/suite.js';

const server = useServer();
const PROBE = { version: 'one', 'index.js': fixture('probe.cjs') };
const WSGI = 'def app(environ, respond):\n    respond("200 OK", [])\n    return [b"one"]\n';
const planOf = async (repo) =>
  JSON.parse((await succeeded(server.client(repo, ['check', '--json']))).stdout).plan;

test.each(
  Object.entries({
    entry: { ...PROBE, 'package.json': '{}' },
    npm: { ...PROBE, 'package.json': '{"scripts": {"start": "node index.js"}}' },
    script: { ...PROBE, 'start.sh': 'exec node index.js\n' },
    wsgi: { 'app.py': WSGI, ENV: OFFLINE_PIP, 'compose.yaml': 'services:\n  db:\n    image: postgres\n' },
  }),
)('without a Procfile, the push runs what check said: %s', async (name, files) => {
  const repo = await server.deploy(name, files);
  expect(await server.text(name)).toBe('one');
  const [{ command, why }] = (await planOf(repo)).processes;
  expect(repo.output).toContain(`That is because ${why}.`);
  const record = JSON.parse(await server.sh(`cat '${server.root}/apps/${name}/releases/v1.json'`));
  expect(record.release.build.processes).toEqual([{ name: 'web', kind: 'web', command }]);
});

test('a script that turns out to be no web server gets the line for a worker', async () => {
  const repo = await server.repo('bot', { 'start.sh': 'sleep 1000\n', ENV: 'PAAS_HEALTH_TIMEOUT=1\n' });
  await expectFailure(repo.push(), 'did not open port', 'worker: bash start.sh');
});

test('PAAS_BUILD_COMMAND replaces the build script, and its output can be the entry file', async () => {
  await server.deploy('built', {
    version: 'one',
    'source.txt': fixture('probe.cjs'),
    'package.json': '{"main": "out/start.cjs", "scripts": {"build": "exit 1"}}',
    ENV: "PAAS_BUILD_COMMAND='mkdir out && cp source.txt out/start.cjs'\n",
  });
  expect(await server.text('built')).toBe('one');
  await server.deploy('site', {
    Procfile: 'static: out\n',
    ENV: "PAAS_BUILD_COMMAND='mkdir out; echo a >out/index.html'\n",
  });
  expect(await server.text('site')).toBe('a\n');
});

test('a site that PAAS_BUILD_COMMAND builds is served, and its secrets are not printed', async () => {
  await server.paas('config:set secret TOKEN=hunter2');
  const ENV = 'PAAS_BUILD_COMMAND="mkdir dist; echo $TOKEN >dist/index.html"\n';
  const { output } = await server.deploy('secret', { ENV, 'index.html': 'source' });
  expect(await server.text('secret')).toBe('hunter2\n');
  expect(output + (await server.paas('plan secret'))).not.toContain('hunter2');
});

test("a site that is served in place of another runtime's app gets a warning", async () => {
  const { output } = await server.deploy('both', {
    'app.py': WSGI,
    'package.json': '{"scripts": {"build": "mkdir dist && echo a >dist/index.html"}}',
    ENV: `${OFFLINE_PIP}PAAS_RUNTIME=node,python\n`,
  });
  expect(output).toMatch(/warning: only the site is served.*wsgi: app:app/);
});

test('a failure of collectstatic is told with its reason', async () => {
  const files = { Procfile: 'wsgi: app:app\n', 'app.py': WSGI, ENV: OFFLINE_PIP };
  const { output } = await server.deploy('static', {
    ...files,
    'manage.py': 'raise KeyError("STATIC_ROOT")\n',
  });
  expect(output).toContain("collectstatic failed, and was passed over: KeyError: 'STATIC_ROOT'");
});

test('check prints the plan, and its JSON holds it', async () => {
  const repo = await server.repo('shown', {
    'package.json': '{"engines": {"node": "22"}, "scripts": {"start": "node a", "build": "tsc"}}',
    Procfile: 'release: ./migrate\n',
    ENV: 'PAAS_ADDONS=redis\nNGINX_SERVER_NAME=a.test\nPAAS_SCALE=web=2\n',
    'app.json': '{"env": {"TOKEN": {}, "KEY": {"generator": "secret"}}, "addons": ["heroku-postgresql"]}',
    Dockerfile: 'FROM a\n',
  });
  expect((await succeeded(server.client(repo, ['check']))).stdout).toBe(`\
Runtime      node, because of package.json; version 22, as package.json asks
Build        npm install
Build        npm run build
Process      web x2: npm start  # package.json has a start script
Task         release: ./migrate
Add-ons      postgres, redis
Names        a.test
Sets         KEY
Needs        TOKEN
Passed over  There is also Dockerfile. To deploy that instead, set PAAS_RUNTIME=dockerfile
A push fails unless the app's config has TOKEN.
`);
  await repo.commit({
    ENV: 'PAAS_RUNTIME=compose\n',
    Procfile: null,
    'compose.yaml':
      'services:\n  shop:\n    build: .\n    ports: ["80:3000"]\n  db:\n    image: postgres:${TAG:?}\n',
  });
  expect(await planOf(repo)).toMatchObject({
    containers: {
      kind: 'compose',
      services: [{ name: 'shop', from: 'Dockerfile' }, { name: 'db' }],
      web: 'shop',
      port: 3000,
    },
    needs: ['TAG'],
    passedOver: ['app.json has no effect beside a Compose file.'],
  });
});

test('diff shows what a push would change, with the config of the server, and exits with 1 if anything', async () => {
  const repo = await server.repo(
    'shop',
    probeApp({ ENV: `${QUICK_WORKERS}NGINX_SERVER_NAME=$APP.test\nWORD=a\n` }),
  );
  const diff = () => server.client(repo, ['diff']);
  await expectFailure(diff(), '+ Process      web: node probe.cjs', 'shop has no release yet');
  await succeeded(repo.push());
  await server.paas('config:set shop PAAS_ADDONS=redis');
  await server.paas('ps:scale shop web=2');
  expect((await succeeded(diff())).stdout).toBe('The plan is the same as that of v2.\n');
  expect(await server.paas('plan shop')).toContain('Names        shop.test');

  await repo.commit({ version: 'two' });
  expect((await succeeded(diff())).stdout).toContain('Code is not compared');

  await repo.commit({
    Procfile: 'web: node probe.cjs\nworker: sleep 1000\n',
    ENV: `${QUICK_WORKERS}NGINX_SERVER_NAME=b.test\nWORD=secret\n`,
  });
  await server.paas('config:set shop PAAS_BUILD_COMMAND=true');
  const output = await expectFailure(diff());
  expect(output.split('\n').slice(0, -2)).toEqual([
    '- Names        shop.test',
    expect.stringMatching(/^\+ Build +the config's PAAS_BUILD_COMMAND \(\w+\)$/),
    '+ Process      worker: sleep 1000',
    '+ Names        b.test',
    '~ ENV          Set NGINX_SERVER_NAME, WORD',
  ]);
  await succeeded(repo.push());
  await succeeded(diff());
  await expectFailure(server.client(repo, ['diff', '-r', 'absent']), 'no git remote named absent');
});
