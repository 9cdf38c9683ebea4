import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, inject, onTestFinished, test } from 'vitest';
import { must, scratch, until } from '../support/shell.js';
import { expectFailure, newServer, useServer } from '../support/suite.js';

const server = useServer();
const outside = scratch('offsite');
/** A test host sees its own disk only. */
const placeOn = (on) => (on.machine ? '/srv/offsite' : outside);
const flagsFor = (on, password = 'password') => [
  ...['--backup-repository', `${placeOn(on)}/restic`],
  ...['--backup-password-file', `${placeOn(on)}/${password}`],
];
const note = (on, app = 'app') => on.paas(`run ${app} cat "$DATA_ROOT/note"`);
const write = (text, app = 'app') => server.paas(`run ${app} echo ${text} >"$DATA_ROOT/note"`);
const status = `'${server.root}/apps/app/backups.json'`;
const deploy = (app) => server.deploy(app, { 'index.html': 'home', ENV: 'PAAS_BACKUP_KEEP=2\n' });

function equip(on) {
  if (!on.machine) return;
  cpSync('/usr/bin/restic', join(on.machine.disk, 'usr/bin/restic'));
  return must(['cp', '-aT', outside, join(on.machine.disk, placeOn(on))]).then(() =>
    on.sh('chmod 755 /srv/offsite'),
  );
}

beforeAll(async () => {
  writeFileSync(join(outside, 'password'), 'long and secret\r\n');
  writeFileSync(join(outside, 'wrong'), 'guess\n');
  await equip(server);
});

test('a missed turn is overdue until the chores take it, once, and only the newest are kept', async () => {
  await deploy('app');
  await expectFailure(server.ssh("config:set app 'PAAS_BACKUP_SCHEDULE=every day'"), 'must be five fields');
  await write('first');
  await server.paas('config:set app PAAS_BACKUP_SCHEDULE=@yearly');
  expect(await server.paas('doctor')).toContain('ok    backups');
  // Held, so that the chores of this minute cannot finish it before doctor has looked.
  const lock = server.machine ? '/run/paas/activity' : `${server.root}/run/activity`;
  await server.sh(`cd '${lock}' && touch app.backup.lock && chown --reference=. app.backup.lock`);
  const holder = server.shell(
    `exec flock '${lock}/app.backup.lock' sh -c 'echo held; until [ -e "$0" ]; do sleep 0.1; done' '${lock}/go'`,
  );
  await holder.printed('held');
  await server.sh(`text=$(sed 's/"since": .*/"since": 1000/' ${status}) && echo "$text" >${status}`);
  await expectFailure(server.ssh('doctor'), 'the backup of app is overdue');
  await server.sh(`touch '${lock}/go'`);
  await server.maintain();
  await until(async () => (await server.ssh('doctor')).status === 0);
  await server.maintain();
  expect(await server.json('backups app')).toMatchObject([{ local: true, offsite: false }]);

  const ids = [];
  for (const text of ['second', 'third']) {
    await write(text);
    ids.unshift((await server.paas('backups:create app')).match(/\S+(?=\n)/)[0]);
  }
  expect((await server.json('backups')).filter(({ app }) => app === 'app').map(({ id }) => id)).toEqual(ids);
  await server.paas(`restore app --from ${ids[1]} --confirm app`);
  await server.paas('restore copy --from app/latest');
  expect([await note(server), await note(server, 'copy')]).toEqual(['second\n', 'third\n']);
  await expectFailure(server.ssh('restore app --from ../../x --confirm app'), 'not a valid app name');
  await expectFailure(server.ssh('restore app --from 20200101-000000 --confirm app'), 'has no backup');

  const key = await server.makeKey('limited');
  await server.paas('keys:add limited --app copy', { input: await must(['cat', `${key}.pub`]) });
  expect(await server.json('backups', { key })).toEqual([]);
  await expectFailure(
    server.ssh('restore copy --from app/latest --confirm copy', { key }),
    'no access to app',
  );
});

test('copies go to restic, which stores unchanged data once, follow a rename, and restore on a new server', async () => {
  await server.reconfigure(flagsFor(server));
  onTestFinished(() => server.reconfigure(['--backup-repository', 'off']));
  await deploy('site');
  const repository = `${placeOn(server)}/restic`;
  const megabytes = async () => parseInt(await server.sh(`du -sm '${repository}'`));
  await server.paas('run site head -c 40000000 /dev/urandom >"$DATA_ROOT/noise"');
  await server.paas('backups:create site');
  await write('longer than before', 'site');
  await server.paas('backups:create site');
  expect(await megabytes()).toBeLessThan(60);

  // doctor reports a copy that was not made.
  await server.sh(`mv '${repository}' '${repository}.away'`);
  await expectFailure(server.ssh('backups:create site'), 'is on the server, but not off it');
  await expectFailure(server.ssh('doctor'), 'the last backup of site failed');
  await server.sh(`mv '${repository}.away' '${repository}'`);
  await write('newest', 'site');
  await server.paas('backups:create site');
  expect((await server.json('backups site')).filter(({ offsite }) => offsite)).toHaveLength(2);
  expect(await server.paas('doctor')).toContain('ok    backups');
  expect(
    (await server.shell(`grep -r 'long and secret' '${server.root}/host.json' '${repository}'`)).status,
  ).toBe(1);

  // A renamed app's copies are out of reach of a key for its old name, even once it is destroyed.
  const offsite = async (options) =>
    (await server.json('backups', options))
      .filter((row) => row.offsite && /shop|store/.test(row.app))
      .map(({ app }) => app);
  await server.deploy('shop', { 'index.html': 'secret' });
  const [id] = (await server.paas('backups:create shop')).match(/\S+(?=\n)/);
  await server.paas('rename shop store');
  const key = await server.makeKey('tenant');
  await server.paas('keys:add tenant --app shop', { input: await must(['cat', `${key}.pub`]) });
  for (const from of [id, 'latest'])
    await expectFailure(server.ssh(`restore shop --from ${from}`, { key }), 'shop has no backup');

  await server.paas('config:set shop PAAS_BACKUP_KEEP=1', { key });
  for (let turn = 0; turn < 2; turn++) await server.paas('backups:create shop', { key });
  expect([await offsite({ key }), await offsite()]).toEqual([['shop'], ['shop', 'store']]);

  await server.paas('destroy store --purge --confirm store');
  expect(await offsite({ key })).toEqual(['shop']);
  await server.paas(`restore store --from shop/${id}`);
  expect(await server.text('store')).toBe('secret');
  await server.paas('backups:create store');
  await server.paas('rename store outlet');
  await server.paas('config:set outlet --no-restart PAAS_BACKUP_KEEP=1');
  await server.paas('backups:create outlet');
  expect((await server.json('backups outlet')).filter((row) => row.offsite)).toHaveLength(2);

  // A new server restores from the repository.
  const other = newServer();
  onTestFinished(() => other.stop());
  if (server.machine) {
    await must(['cp', '-aT', join(server.machine.disk, placeOn(server)), outside]);
    await other.boot();
    await equip(other);
    await expectFailure(
      other.shell(`paas setup --key /root/admin.pub ${flagsFor(other, 'wrong').join(' ')}`),
      'wrong password',
    );
    await other.reconfigure(flagsFor(other));
  } else await other.start({ flags: flagsFor(other) });
  expect(await other.json('backups site')).toMatchObject(
    Array(2).fill({ app: 'site', local: false, offsite: true }),
  );
  expect((await other.json('backups outlet')).length).toBeGreaterThan(0);
  await other.paas('restore site --from latest');
  expect([await other.text('site'), await note(other, 'site')]).toEqual(['home', 'newest\n']);
}, 600_000);

// paas serve uses the ssh settings of whoever runs it, which a test must leave alone.
if (inject('supervisor') === 'systemd') {
  test('for SFTP, setup prints the key to let in, and keeps the repository that works until then', async () => {
    await server.reconfigure(flagsFor(server));
    await deploy('sent');
    await server.paas('backups:create sent');
    await server.sh("useradd -m -p '*' vault");
    const flags = '--backup-repository sftp:vault@127.0.0.1:restic';
    const output = await expectFailure(
      server.shell(`paas setup ${flags}`),
      'Add this key to authorized_keys',
    );
    expect((await server.json('backups sent')).some(({ offsite }) => offsite)).toBe(true);
    await server.sh('mkdir ~vault/.ssh && cat >~vault/.ssh/authorized_keys', {
      input: /^ssh-ed25519 .*/m.exec(output)[0],
    });
    await server.setUp(flags);
    await server.paas('backups:create sent');
    expect(await server.sh('ls ~vault/restic/snapshots | wc -l')).toBe('1');
    await server.setUp('--backup-repository off');
    expect((await server.json('backups sent')).some(({ offsite }) => offsite)).toBe(false);
  });
}
