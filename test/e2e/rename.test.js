import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { redis } from '../support/filled-app.js';
import { selfSigned } from '../support/pebble.js';
import { succeeded, until } from '../support/shell.js';
import { expectFailure, IN_FOLDER, probeApp, QUICK_WORKERS, tidied, useServer } from '../support/suite.js';

const server = useServer();
const names = async (pattern) =>
  (await server.json('apps')).map(({ name }) => name).filter((name) => pattern.test(name));

async function addKey(name, apps) {
  const file = await server.makeKey(name);
  await server.paas(`keys:add ${name} ${apps}`, { input: readFileSync(`${file}.pub`) });
  return file;
}

test('an app keeps all that it has under a new name, leaves nothing under the old, and takes no name in use', async () => {
  const repo = await server.deploy(
    'shop',
    probeApp({
      Procfile: `web: node probe.cjs\nworker: sleep 1000\ncron: 0 0 1 1 * true
release: printf '#!/bin/sh\\ncat "%s/version"' "$PWD" >tool; chmod +x tool\n`,
      ENV: `${QUICK_WORKERS}PAAS_ADDONS=redis\nPAAS_PERSIST=storage\nNGINX_INCLUDE_FILE=own.conf
NGINX_SERVER_NAME=$APP.apps.test,example.com\nNGINX_STATIC_PATHS=/files:$DATA_ROOT\n`,
      'own.conf': 'location /also { proxy_pass http://$APP; add_header X-App $APP; }\n',
      ...IN_FOLDER,
    }),
  );
  await repo.change({ version: 'two' });
  await succeeded(repo.push('HEAD:refs/heads/preview/next'));
  const dataRoot = (await server.paas('config:get shop DATA_ROOT')).trim();
  await server.paas('config:import shop', { input: JSON.stringify({ FILE: `${dataRoot}/a.txt` }) });
  await server.paas('run shop echo kept >"$FILE"; echo too >storage/b; ln -s "$FILE" "$DATA_ROOT/link"');
  await redis(server, 'shop', 'set greeting hello');
  await server.get('shop', '/log?text=before');
  await server.paas('backups:create shop');
  const own = await selfSigned('DNS:example.com,DNS:*.apps.test');
  await server.paas('certs:add shop', { input: own.pem });
  const { url } = await server.json('webhook:create shop --repo https://example.com/shop.git');
  const key = await addKey('ci', '--app shop');
  await expectFailure(server.ssh('rename shop store', { key }), 'no access to store');

  expect(await server.paas('rename shop shop-2')).toContain(server.url('shop-2'));
  expect(await names(/shop|store/)).toEqual(['shop-2', 'shop-2--next']);
  for (const name of ['shop-2', 'example.com'])
    expect((await server.get(name, '/files/a.txt', ['--cacert', own.certificate], 'https')).body).toBe(
      'kept\n',
    );
  expect((await server.get('shop-2', '/also')).headers['x-app']).toEqual(['shop-2']);
  await until(async () => (await server.get('shop-2--next')).body === 'two');
  expect(
    await server.paas('run shop-2 echo $APP; cat "$FILE" "$DATA_ROOT/link" storage/b; ./tool', { key }),
  ).toBe('shop-2\nkept\nkept\ntoo\ntwo');
  expect(await redis(server, 'shop-2', 'get greeting')).toBe('hello\n');
  expect((await server.json('ps shop-2')).map(({ type }) => type)).toEqual([
    'web',
    'worker',
    'cron',
    'redis',
  ]);
  expect(await server.paas('logs shop-2 --no-follow')).toContain('before');
  expect(await server.paas('audit', { key })).toContain('certs:add');
  expect([(await server.json('webhook shop-2')).url, (await server.json('backups shop-2')).length]).toEqual([
    url,
    1,
  ]);
  await server.paas('rollback shop-2 v1');
  expect(await server.paas('run shop-2 cat storage/b; ./tool')).toBe('too\none');
  await tidied(server, 'shop-2');
  const left = `find '${server.root}' /etc/systemd/system -maxdepth 3 ! -path '*/activity/*' ! -path '*/certificates/*'`;
  expect(await server.sh(`${left} | grep -E '[/-]shop([.@]|--|$)'; grep paas_shop: /etc/passwd; true`)).toBe(
    '',
  );
  await server.paas('doctor');

  // The old name is free, and its new app has nothing of the earlier one.
  const { output } = await repo.change({ Procfile: 'web: node probe.cjs\n', ENV: '' });
  expect(output).toContain('shop was renamed to shop-2, so this push makes a new app');
  expect(await server.paas('run shop ls "$DATA_ROOT"')).toBe('');
  expect(await server.paas('logs shop --no-follow')).not.toContain('before');
  await expectFailure(server.ssh('config shop', { key }), 'no access');

  // A name that is taken, kept or not valid is refused, and nothing stops.
  await server.deploy('gone', { 'index.html': 'gone' });
  await server.paas('destroy gone');
  await server.paas('domains:add shop-2 wanted.apps.test');
  const pid = await server.text('shop', '/pid');
  for (const [words, message] of [
    ['shop shop', 'there is an app named shop'],
    ['shop gone', 'destroy gone --purge'],
    ['shop wanted', 'belongs to another app'],
    ['shop Shop_', 'not a valid app name'],
    ['shop a--b', 'kept for previews'],
    ['shop-2--next other', 'Rename shop-2'],
    [`shop-2 ${'a'.repeat(60)}`, 'too long'],
  ])
    await expectFailure(server.ssh(`rename ${words}`), message);
  expect(await server.text('shop', '/pid')).toBe(pid);
});

test('an app that does not come up gets its name back, and a stopped one is renamed as it is', async () => {
  await server.deploy('picky', probeApp({ Procfile: 'web: [ $APP = picky ] && exec node probe.cjs\n' }));
  await server.paas('run picky echo kept >"$DATA_ROOT/a"');
  await addKey('later', '--app moved');
  await expectFailure(server.ssh('rename picky moved'), 'picky keeps its name');
  await until(async () => (await server.get('picky')).body === 'one');
  expect(await server.json('keys')).toContainEqual(
    expect.objectContaining({ name: 'later', apps: ['moved'] }),
  );
  await server.paas('stop picky');
  await server.paas('rename picky moved');
  expect([(await server.get('moved')).status, await server.paas('run moved cat "$DATA_ROOT/a"')]).toEqual([
    503,
    'kept\n',
  ]);
  expect(await names(/picky|moved/)).toEqual(['moved']);
});
