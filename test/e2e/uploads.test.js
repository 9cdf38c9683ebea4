import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { startLoad } from '../support/load.js';
import { OFFLINE_PIP } from '../support/packages.js';
import { run, until } from '../support/shell.js';
import { probeApp, settledProcesses, useServer } from '../support/suite.js';

const server = useServer();
const BUFFERED = 'PAAS_BUFFER_REQUESTS=true\n';
const LARGE = 'x'.repeat(3_000_000);

// As Django does, it believes the header.
const WSGI = `def app(environ, respond):
    body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
    respond("200 OK", [])
    return [str(len(body)).encode()]
`;

const sendWithoutLength = async (app, path, input, scheme = 'http') =>
  (await run(server.curlCommand(app, path, ['-k', '-X', 'POST', '-T', '-'], scheme), { input })).stdout;

/** An upload whose first part nginx has taken. Calling the result sends the rest, and gives the answer. */
async function beginUpload(app, path) {
  const [command, ...args] = server.curlCommand(app, path, [
    '-v',
    '-T',
    '-',
    '-H',
    'Expect: 100-continue',
    '--max-time',
    '300',
  ]);
  const curl = spawn(command, args);
  onTestFinished(() => curl.kill());
  const seen = { stdout: '', stderr: '' };
  for (const name of Object.keys(seen)) curl[name].on('data', (chunk) => (seen[name] += chunk));
  const closed = once(curl, 'close');
  curl.stdin.write('first');
  await until(() => seen.stderr.includes('100 Continue'));
  return async () => {
    curl.stdin.end('last');
    await closed;
    return seen.stdout;
  };
}

test('gunicorn gets whole bodies with their length, and a slow one holds up nobody', async () => {
  const repo = await server.deploy('whole', {
    ENV: `${OFFLINE_PIP}UWSGI_THREADS=1\n`,
    Procfile: 'wsgi: app:app\n',
    'app.py': WSGI,
  });
  for (const scheme of ['http', 'https'])
    expect(await sendWithoutLength('whole', '/a', LARGE, scheme)).toBe('3000000');
  const finish = await beginUpload('whole', '/a');
  expect(await server.text('whole')).toBe('0');
  expect(await finish()).toBe('9');

  const start = '#!/bin/sh\nexec /usr/bin/python3 -m gunicorn -b $BIND_ADDRESS:$PORT app:app\n';
  await repo.change({ Procfile: 'web: ./start\n', start });
  expect(await sendWithoutLength('whole', '/a', 'body')).toBe('4');
  await server.paas('config:set whole PAAS_BUFFER_REQUESTS=false');
  expect(await sendWithoutLength('whole', '/a', 'body')).toBe('0');
});

test('a buffered upload outlasts the process that served when it began, and the routing too', async () => {
  const repo = await server.deploy(
    'held',
    probeApp({
      ENV: `${BUFFERED}NGINX_INCLUDE_FILE=site.conf\nNGINX_STATIC_PATHS=/:public\nPAAS_DRAIN_TIMEOUT=1\n`,
      'public/a': '',
      'site.conf': 'root public; location /own/ { proxy_pass http://$APP/moved/; }',
    }),
  );
  const changes = [
    () => repo.change({ version: 'two' }),
    () => server.paas('config:set held PAAS_MAX_BODY_SIZE=50m'),
  ];
  for (const change of changes) {
    const uploads = [await beginUpload('held', '/echo'), await beginUpload('held', '/own/echo')];
    await change();
    await settledProcesses(server, 'held');
    const answers = await Promise.all(uploads.map(async (finish) => JSON.parse(await finish())));
    expect(answers).toMatchObject([
      { url: '/echo', bytes: 9, headers: { 'content-length': '9' } },
      { url: '/moved/echo', bytes: 9 },
    ]);
  }
  expect((await server.get('held', '/echo', ['-H', 'Content-Length: 60000000'])).status).toBe(413);
});

test('a buffered app on a shared name loses no request to deploys', async () => {
  const at = (names, more = '') => probeApp({ ENV: `${BUFFERED}NGINX_SERVER_NAME=${names}\n${more}` });
  await server.deploy('inner', at('busy.apps.test/v1', 'PAAS_STRIP_PREFIX=true\n'));
  await server.deploy('busy', at('busy.apps.test'));
  expect(JSON.parse(await sendWithoutLength('busy', '/v1/a%2Fb/echo?q', 'body'))).toMatchObject({
    app: 'inner',
    url: '/a%2Fb/echo?q',
    headers: { 'content-length': '4' },
  });
  const stop = startLoad(server, 'busy');
  onTestFinished(stop);
  for (let round = 0; round < 4; round++) await server.paas('restart busy');
  await settledProcesses(server, 'busy');
  const result = await stop();
  expect(result).toMatchObject({ badAnswers: 0, socketErrors: 0 });
  expect(result.requests).toBeGreaterThan(100);
});
