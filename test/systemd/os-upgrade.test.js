import { expect, test } from 'vitest';
import { sql } from '../support/filled-app.js';
import { ALL_WELL, expectFailure, probeApp, useServer } from '../support/suite.js';

const server = useServer();

test('apt keeps the PostgreSQL of the add-ons when nothing else needs it', async () => {
  const removed = () =>
    server.sh(
      'apt-mark auto "postgresql*" >/dev/null; apt-get --simulate autoremove postgresql | grep ^Remv',
    );
  expect(await removed()).not.toMatch(/postgresql-\d+ /);
  await server.sh('mv /etc/apt/apt.conf.d/50paas /root; rm -f /etc/apt/apt.conf.d/*autoremove-postgresql');
  expect(await removed()).toMatch(/postgresql-\d+ /);
  await server.sh('mv /root/50paas /etc/apt/apt.conf.d');
  expect(await removed()).not.toMatch(/postgresql-\d+ /);
});

test('doctor names a changed collation, a replaced program and an old or missing major, and its fixes work', async () => {
  await server.paas('config:set shop A=1');
  await server.paas('addons:create shop postgres --locale en-US');
  await server.deploy('shop', probeApp());
  await sql(server, 'shop', 'CREATE TABLE names (name text COLLATE "de-x-icu" PRIMARY KEY)');
  expect(await server.paas('doctor')).toMatch(ALL_WELL);

  // As the catalogue is after the library has changed.
  await sql(
    server,
    'shop',
    `UPDATE pg_database SET datcollversion = '1.0' WHERE datname = 'app';
    UPDATE pg_collation SET collversion = '1.0' WHERE collname IN ('de-x-icu', 'fr-x-icu')`,
  );
  const changed = await expectFailure(server.ssh('doctor'), 'the database app of shop', '"de-x-icu" REFRESH');
  expect(changed).not.toContain('fr-x-icu');
  await server.paas('addons:connect shop postgres', { input: /And give it: (.*)/.exec(changed)[1] });
  expect(await server.paas('doctor')).toMatch(ALL_WELL);

  await server.sh('cd /usr/lib/postgresql/*/bin && cp -p postgres new && mv new postgres');
  const [, restart] = /postgres of shop still runs a program.*\n.*run: (.*)/.exec(
    await server.paas('doctor'),
  );
  await server.sh(restart);
  await expect.poll(() => server.paas('doctor'), { timeout: 60_000 }).toMatch(ALL_WELL);

  const major = await server.sh('cd /usr/lib/postgresql && ls && cp -al * 99');
  expect(await server.paas('doctor')).toContain(`shop has PostgreSQL ${major}, and 99 is installed`);
  await server.sh(`rm /usr/lib/postgresql/${major}/bin/initdb`);
  await expectFailure(server.ssh('doctor'), `apt-get install postgresql-${major}`);
  await server.sh(`cd /usr/lib/postgresql && mv 99/bin/initdb ${major}/bin && rm -r 99`);
});
