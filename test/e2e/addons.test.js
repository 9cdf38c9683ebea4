import { execFileSync } from 'node:child_process';
import { beforeAll, describe, expect, test } from 'vitest';
import { offlineExample } from '../support/packages.js';
import { succeeded, until } from '../support/shell.js';
import { expectFailure, IN_FOLDER, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const visit = () => server.text('visits', '/', ['-X', 'POST']);
const redis = (on, app, words) => on.paas(`run ${app} redis-cli --no-auth-warning -u "$REDIS_URL" ${words}`);
const count = async () => parseInt(await server.text('visits'));
const names = async () => (await server.json('apps')).map(({ name }) => name);
let repo;

beforeAll(async () => {
  repo = await offlineExample(server, 'visits', 'postgres');
  expect((await succeeded(repo.push())).output).toContain('The schema is up to date');
  expect(await visit()).toBe('1 visits\n');
  expect(await server.paas('addons:create visits redis')).toContain('Set REDIS_URL');
  await redis(server, 'visits', 'config set appendfsync always');
  await redis(server, 'visits', 'set greeting hello');
});

test('the example, which migrates in release, keeps its rows and keys over deploys and a power cut', async () => {
  const before = await count();
  await repo.change({ notes: 'more' });
  expect(await visit()).toBe(`${before + 1} visits\n`);

  await server.crashAndReturn();
  await until(async () => (await server.get('visits')).body === `${before + 1} visits\n`);
  expect(await redis(server, 'visits', 'get greeting')).toBe('hello\n');
  expect(await server.json('addons visits')).toMatchObject([
    { name: 'postgres', variable: 'DATABASE_URL' },
    { name: 'redis' },
  ]);
});

test('another app cannot reach them', async () => {
  await server.deploy('other', probeApp(IN_FOLDER));
  const [postgres, cache] = await server.json('addons visits');
  await expectFailure(
    server.ssh(`run other psql -w -h 127.0.0.1 -p ${postgres.port} -U app app -c 'select 1'`),
    'no password supplied',
  );
  expect(await server.paas(`run other redis-cli -p ${cache.port} get greeting`)).toContain('NOAUTH');
  if (server.supervisor === 'systemd')
    await expectFailure(server.ssh('run other ls /var/lib/paas/data/visits/postgres'), 'denied');
  const password = new URL(await server.paas('config:get visits DATABASE_URL')).password;
  expect(
    (await server.sh('ps -eww -o args')) + (await server.paas('logs visits --no-follow -n 1000')),
  ).not.toContain(password);
});

describe('a backup', () => {
  let archive, archived;

  beforeAll(async () => {
    await server.paas("config:set visits 'NOTE=a b' NGINX_SERVER_NAME=visits.apps.test,visits.example.com");
    await server.paas('ps:scale visits web=2');
    await server.paas(
      'run visits cd "$DATA_ROOT" && mkdir -m 700 up && echo photo >up/a && ln -s /etc/hosts link',
    );
    archive = (await succeeded(server.ssh('backup visits'))).bytes;
    archived = await count();
  });

  test('brings everything up under a new name, which takes its default domain', async () => {
    const folders = await server.sh(`ls '${server.root}/data'`);
    const live = await count();
    expect(execFileSync('tar', ['-t'], { input: archive, encoding: 'utf8' })).toMatch(
      /^manifest.json\nrepo.pack.*data.tar.*postgres.dump.*redis.rdb.*SHA256SUMS\n$/s,
    );

    expect(await server.paas('restore copy', { input: archive })).toContain('takes its default name');
    expect(await server.text('copy', '/', ['-X', 'POST'])).toBe(`${archived + 1} visits\n`);
    expect(await server.text('visits.example.com')).toBe(`${live} visits\n`);
    expect(await redis(server, 'copy', 'get greeting')).toBe('hello\n');
    expect(
      await server.paas('run copy cd "$DATA_ROOT"; echo $NOTE; cat up/a; stat -c %a up; readlink link'),
    ).toBe('a b\nphoto\n700\n/etc/hosts\n');
    expect(await server.json('ps:scale copy')).toEqual({ web: 2 });

    // Add-ons and data are deleted only with the name confirmed.
    await expectFailure(server.ssh('addons:destroy copy redis'), '--confirm copy');
    await expectFailure(
      server.ssh('addons:destroy copy postgres --confirm copy'),
      'PAAS_ADDONS asks for postgres',
    );
    await server.paas('addons:destroy copy redis --confirm copy');
    expect(await server.json('config:live copy')).not.toHaveProperty('REDIS_URL');
    expect(await server.sh(`ls '${server.root}/data/copy'`)).toBe('files\npostgres');

    await expectFailure(server.ssh('destroy copy --purge --confirm visits'), '--confirm copy');
    await server.paas('destroy copy');
    await server.paas('config:set copy A=1');
    await server.paas('addons:create copy postgres');
    await server.paas('destroy copy --purge --confirm copy');
    expect(await server.sh(`ls '${server.root}/data'`)).toBe(folders);
  });

  test('changes nothing if it is cut or altered, and overwriting needs the name', async () => {
    const [live, apps] = [await visit(), await names()];
    const altered = Buffer.from(archive);
    altered[archive.indexOf('photo')] ^= 1;
    const damaged = [
      [archive.subarray(0, archive.length / 2), 'cut short'],
      [archive.subarray(0, archive.indexOf('SHA256SUMS')), 'cut short'],
      [altered, 'checksums'],
      ['', 'not a paas backup'],
    ];
    for (const [input, message] of damaged) {
      for (const name of ['visits', 'fresh'])
        await expectFailure(
          server.ssh(`restore ${name} --confirm ${name}`, { input }),
          message,
          'Nothing was changed',
        );
    }
    await expectFailure(server.ssh('restore visits', { input: archive }), '--confirm visits');
    expect(await server.text('visits')).toBe(live);
    expect(await names()).toEqual(apps);
  });
});
