import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { startReceiver } from '../support/receiver.js';
import { until } from '../support/shell.js';
import { expectFailure, probeApp, QUICK_WORKERS, tidied, useServer } from '../support/suite.js';

const server = useServer();
let [chat, repo] = [];
afterAll(() => chat?.stop());

/** Runs the chores until the app's URL has had that many messages of the kind. */
const told = (event, count, path = '/shop') =>
  until(
    async () =>
      chat.texts(path, event).length >= count ? chat.texts(path, event) : void (await server.maintain()),
    () => `${count} of ${event} in ${chat.texts(path, event)}`,
    200_000,
  );
const touch = (file) => server.paas(`run shop touch "$DATA_ROOT/${file}"`);

beforeAll(async () => {
  chat = await startReceiver(server);
  await server.reconfigure(['--notify-url', `${chat.url}/server`]);
  expect(chat.texts('/server', 'test')).toEqual(['apps.test: its alerts come here from now on.']);
  const Procfile = `web: node probe.cjs
worker: while [ ! -e "$DATA_ROOT/crash" ]; do sleep 0.2; done; echo $TOKEN; exit 7
cron: * * * * * [ -e "$DATA_ROOT/mended" ] || { echo $TOKEN; exit 4; }\n`;
  const ENV = `${QUICK_WORKERS}TOKEN=s3cret\nPAAS_NOTIFY_URL=${chat.url.replace('//', '//ann:pw@')}/shop\n`;
  repo = await server.deploy('shop', probeApp({ Procfile, ENV }));
  await until(() => chat.texts('/shop', 'deploy').length === 1);
});

afterEach(() => expect(JSON.stringify([chat.posts('/shop'), chat.posts('/server')])).not.toContain('s3cret'));

test("each outcome of a deploy reaches the app's URL as its user, and the server's, without secrets", async () => {
  await expectFailure(server.ssh('config:set shop CRASH=s3cret'));
  const [{ number }] = await server.json('releases shop');
  const outcomes = (path) =>
    chat.texts(path, 'deploy').filter((text) => new RegExp(`^shop: v(1|${number}) `).test(text));
  await until(() => outcomes('/shop').length === 2 && outcomes('/server').length === 2);
  expect(outcomes('/shop')).toEqual([
    `shop: v1 succeeded (Deploy ${repo.head.slice(0, 7)}, by admin).`,
    expect.stringMatching(
      String.raw`^shop: v${number} failed \(Set CRASH, by admin\)\. See: ssh .* releases:log shop v${number}$`,
    ),
  ]);
  const [{ uid, headers, body }] = chat.posts('/shop');
  expect(body).toMatchObject({ content: body.text, app: 'shop', ok: true, allowed_mentions: { parse: [] } });
  expect(headers).toMatchObject({ 'x-message': '{{.text}}', authorization: `Basic ${btoa('ann:pw')}` });
  expect(uid).toBe(Number(await server.sh(server.supervisor === 'systemd' ? 'id -u paas_shop' : 'id -u')));
  await expectFailure(server.ssh('config:set shop PAAS_NOTIFY_URL=hooks.example.com/x'), 'must be a URL');
  if (server.supervisor === 'systemd')
    expect(await server.sh(`cat ${server.root}/host.json`)).not.toContain(chat.url);
});

test('a first deploy whose build fails is told to the URL in its ENV', async () => {
  const ENV = `PAAS_NOTIFY_URL=${chat.url}/unbuilt\n`;
  const unbuilt = await server.repo('unbuilt', { Procfile: 'preflight: false\nweb: true\n', ENV });
  await expectFailure(unbuilt.push(), 'preflight');
  expect(await told('deploy', 1, '/unbuilt')).toEqual([expect.stringContaining('unbuilt: v1 failed')]);
});

test('a receiver that hangs or fails holds up no change, and gets all in order, even after a power cut', async () => {
  await chat.be('silent');
  await server.paas('config:set shop A=1');
  await chat.be('down');
  await server.paas('config:set shop B=1');
  await tidied(server, 'shop');
  expect((await server.ssh('doctor')).output).toContain('the PAAS_NOTIFY_URL of shop: it answered 503');
  await server.crashAndReturn();
  await chat.be('well');
  await server.paas('config:set shop C=1');
  const changes = () => chat.texts('/shop', 'deploy').flatMap((text) => /Set \w\b/.exec(text) ?? []);
  await until(
    async () => changes().length >= 3 || void (await server.maintain()),
    () => `three changes in ${changes()}`,
    200_000,
  );
  expect(changes()).toEqual(['Set A', 'Set B', 'Set C']);
});

test('a failing cron job, a crash loop and a failing backup are each told once, and so is their end', async () => {
  await touch('crash');
  await told('crash-loop', 1);
  await told('cron', 1);
  await touch('mended');
  await server.paas('run shop rm "$DATA_ROOT/crash"');
  await server.paas('restart shop');

  const folder = `'${server.root}/backups/shop'`;
  await server.sh(`touch ${folder}`);
  for (let tries = 0; tries < 2; tries++) await expectFailure(server.ssh('backups:create shop'));
  await server.sh(`rm ${folder}`);
  await server.paas('backups:create shop');
  expect(await told('backup', 2)).toEqual([
    expect.stringContaining('a backup failed'),
    'shop: a backup has succeeded again.',
  ]);
  expect(await told('crash-loop', 2)).toEqual([
    expect.stringMatching(/^shop: worker keeps crashing.*logs shop worker$/),
    'shop: worker has stopped crashing.',
  ]);
  expect(await told('cron', 2)).toEqual([
    expect.stringMatching(/^shop: the cron job cron failed, with status 4\./),
    'shop: the cron job cron has succeeded again.',
  ]);
});

test('a watchdog restart is told, and an app with no URL of its own only to the server', async () => {
  const health = 'response.statusCode = sick ? 500 : 200;';
  const files = probeApp({ ENV: 'PAAS_HEALTH_PATH=/health\nPAAS_HEALTH_TIMEOUT=6\n' });
  files['probe.cjs'] = files['probe.cjs'].replace(health, 'response.statusCode = requests ? 500 : 200;');
  await server.deploy('blog', files);
  await server.get('blog', '/cached/count');
  expect(await told('watchdog', 2, '/server')).toEqual([
    'blog: web.1 failed its health check, and was restarted.',
    'blog: web.1 passes its health check again.',
  ]);
  expect(JSON.stringify(chat.posts('/shop'))).not.toContain('blog');
});
