import fc from 'fast-check';
import { expect, test } from 'vitest';
import { shellJoin } from '../../src/lib/text/shell.ts';
import { awkwardText, SEED } from '../support/properties.js';
import { expectFailure, probeApp, QUICK_WORKERS, settledProcesses, useServer } from '../support/suite.js';

const server = useServer();
const names = async (app) => (await settledProcesses(server, app)).map(({ name }) => name);

test('preflight, the build, release and postdeploy run in order, and a failing postdeploy changes nothing', async () => {
  const tasks = ['postdeploy', 'release', 'preflight'].map(
    (name) => `${name}: echo ${name} >>order; test "$FAIL" != ${name}\n`,
  );
  const repo = await server.deploy(
    'order',
    probeApp({
      Procfile: `web: node probe.cjs\n${tasks.join('')}`,
      'package.json': JSON.stringify({ scripts: { build: 'echo build >>order' } }),
      '.profile': 'export FROM_PROFILE=yes\n',
    }),
  );
  expect(await server.paas('run order cat order')).toBe('preflight\nbuild\nrelease\npostdeploy\n');
  expect(JSON.parse(await server.text('order', '/env')).FROM_PROFILE).toBe('yes');
  await expectFailure(
    repo.tryChange({ version: 'two', ENV: 'FAIL=postdeploy\n' }),
    'postdeploy command failed',
  );
  expect(await server.text('order')).toBe('one');
});

test('PAAS_SCALE declares the formation, run takes a Procfile entry, and a removed type is forgotten', async () => {
  const Procfile = 'worker: sleep 1000\ngreet: echo "$PROC_TYPE says"\nconsole: irb\n';
  const repo = await server.deploy('formed', {
    Procfile,
    ENV: `PAAS_SCALE=worker=2,greet=0\n${QUICK_WORKERS}`,
  });
  expect(await names('formed')).toEqual(['worker.1', 'worker.2']);
  expect(await server.paas(`run formed greet 'a  b' c`)).toBe('greet says a  b c\n');

  await server.paas('ps:scale formed worker=3');
  await repo.change({ other: 'file' });
  expect(await server.json('ps:scale formed')).toEqual({ worker: 3, greet: 0, console: 0 });
  await repo.change({ ENV: `PAAS_SCALE=worker=1,greet=0\n${QUICK_WORKERS}` });
  expect(await names('formed')).toEqual(['worker.1']);

  await server.paas('ps:scale formed worker=2');
  await repo.change({ Procfile: 'other: sleep 1000\n', ENV: QUICK_WORKERS });
  expect(await names('formed')).toEqual(['other.1']);
  await repo.change({ Procfile: 'worker: sleep 1000\n' });
  expect(await names('formed')).toEqual(['worker.1']);
});

test('files from Windows deploy, and near misses are named', async () => {
  const utf16 = (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  const repo = await server.deploy('windows', {
    Procfile: utf16('static: /:public,/docs:site\n'),
    ENV: utf16('NGINX_SERVERNAME=example.com\nUWSGI_GEVENT=60\n'),
    'public/index.html': 'top',
    'site/index.html': 'docs',
  });
  expect(repo.output).toMatch(
    /ENV, line 1: .*Did you mean NGINX_SERVER_NAME\?.*line 2: UWSGI_GEVENT has no effect/s,
  );
  expect([await server.text('windows'), await server.text('windows', '/docs/')]).toEqual(['top', 'docs']);
  await expectFailure(
    repo.tryChange({ Procfile: null, 'Procfile.txt': 'web: x\n', 'index.html': 'x' }),
    'Did you mean Procfile?',
  );
});

test('with PIKU_AUTO_RESTART off, a push and a config change wait for restart', async () => {
  const repo = await server.deploy('manual', probeApp({ ENV: 'PIKU_AUTO_RESTART=false\n' }));
  expect((await repo.change({ version: 'two' })).output).toContain('restart manual');
  await server.paas('config:set manual A=1');
  expect(await server.text('manual')).toBe('one');
  await server.paas('restart manual');
  expect([await server.text('manual'), JSON.parse(await server.text('manual', '/env')).A]).toEqual([
    'two',
    '1',
  ]);
});

test('any value reaches the process and comes back byte for byte, and is in no argument, log or history', async () => {
  const PEM = `-----BEGIN PRIVATE KEY-----\n${'c2VjcmV0'.repeat(8)}\n-----END PRIVATE KEY-----\n`;
  const values = [PEM, '{"a": ["b\\n", 1]}', ...fc.sample(awkwardText(['\r']), { seed: SEED, numRuns: 200 })];
  const config = Object.fromEntries(values.map((value, index) => [`V${index}`, value]));
  await server.deploy('values', probeApp());
  await server.paas(
    shellJoin(['config:set', 'values', ...Object.entries(config).map((pair) => pair.join('='))]),
  );
  expect(JSON.parse(await server.text('values', '/env'))).toMatchObject(config);
  expect(await server.json('config values')).toEqual(config);
  for (const name of ['V0', 'V1', 'V2', 'V3'])
    expect(await server.paas(`config:get values ${name}`)).toBe(`${config[name]}\n`);

  await server.deploy('copy', probeApp());
  await server.paas('config:import copy', { input: await server.paas('config:export values') });
  expect(JSON.parse(await server.text('copy', '/env'))).toMatchObject(config);
  expect(await server.json('releases copy')).toHaveLength(2);

  const journal =
    server.supervisor === 'systemd' ? 'journalctl -a -o verbose; cat /etc/systemd/system/paas-*;' : '';
  const visible = await server.sh(
    `${journal} ps -eww -o args; cat '${server.root}'/apps/values/releases/*.log`,
  );
  expect(visible + (await server.paas('releases values'))).not.toContain('c2VjcmV0');
});

test('a value whose quotes ssh removed changes nothing, and the error shows the form that works', async () => {
  await server.paas('config:set quoted A=1');
  const output = await expectFailure(server.ssh('config:set quoted OTHER=1 MSG=a b'), 'nothing was changed');
  expect(await server.json('config quoted')).not.toHaveProperty('OTHER');
  await server.paas(/"(config:set .*)"/.exec(output)[1]);
  expect(await server.paas('config:get quoted MSG')).toBe('two words\n');
});
