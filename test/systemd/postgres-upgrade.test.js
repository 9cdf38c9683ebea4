import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { AS_TENANT, POLICY, sql } from '../support/filled-app.js';
import { must, PROJECT, succeeded, until } from '../support/shell.js';
import { expectFailure, probeApp, useServer } from '../support/suite.js';

const NEWER = join(PROJECT, 'node_modules/.cache/postgresql-17');
const isMissing = !existsSync(join(NEWER, 'complete'));
if (isMissing && process.env.CI)
  throw new Error('These tests need micromamba, and with CI=true none may be skipped.');
if (isMissing)
  console.error('\n!!! SKIPPED: the tests with PostgreSQL 17, which is installed with micromamba.\n');

// Debian 13 has 17 itself, and nothing to upgrade from.
describe.skipIf(isMissing || process.env.PAAS_TEST_DEBIAN === 'trixie')('with a second major version', () => {
  const server = useServer();
  const FACTS = `SELECT lo_get(4242), last_value FROM t_id_seq; SHOW work_mem; TABLE parts; SELECT 'a' < 'B'; ${AS_TENANT}`;
  const major = async (app) => (await sql(server, app, 'SHOW server_version')).slice(0, 2);

  test('an upgrade that fails or is killed leaves the old cluster serving, and one that succeeds keeps all', async () => {
    await server.paas('config:set shop A=1');
    await server.paas('addons:create shop postgres --locale en-US');
    for (const app of ['shop', 'older'])
      await server.deploy(app, probeApp({ ENV: 'PAAS_ADDONS=postgres\n' }));
    await sql(
      server,
      'shop',
      `${POLICY} CREATE DATABASE other; ALTER DATABASE app SET work_mem = '5MB';
      CREATE TABLE parts (a int) PARTITION BY LIST (a); CREATE TABLE one PARTITION OF parts DEFAULT; INSERT INTO parts VALUES (1)`,
    );
    await sql(server, 'shop', 'CREATE TABLE o AS SELECT 7', 'other');
    const facts = await sql(server, 'shop', FACTS);
    expect(facts).toContain('\nt\n');
    expect(await server.paas('addons:upgrade shop')).toContain('no newer one is installed');
    await must(['cp', '-a', NEWER, join(server.machine.disk, 'usr/lib/postgresql/17')]);

    await sql(server, 'shop', 'ALTER SYSTEM SET vacuum_defer_cleanup_age = 1');
    await expectFailure(server.ssh('addons:upgrade shop'), 'vacuum_defer_cleanup_age', 'Nothing was changed');
    await sql(server, 'shop', 'ALTER SYSTEM RESET ALL; CREATE EXTENSION adminpack');
    await expectFailure(server.ssh('addons:upgrade shop'), 'adminpack', 'Nothing was changed');
    await sql(server, 'shop', 'DROP EXTENSION adminpack');

    const upgrading = server.ssh('addons:upgrade shop');
    await server.sh(`until pgrep -u paas_shop -f '[p]g_dump' >/dev/null; do sleep 0.01; done
      kill -9 $(pgrep -u paas -f '[s]sh admin$')`);
    await upgrading;
    await until(async () => (await major('shop').catch(() => '')) === '15');
    expect(await sql(server, 'shop', FACTS)).toBe(facts);

    // An upgrade keeps all, and the way back.
    expect(await server.paas('addons:upgrade shop postgres')).toContain('shop has PostgreSQL 17');
    expect([await major('shop'), await sql(server, 'shop', FACTS)]).toEqual(['17', facts]);
    expect(await sql(server, 'shop', 'TABLE o', 'other')).toBe('7\n');

    // A dump of the newer version moves into the older one, which stays what it is.
    const { bytes } = await succeeded(server.ssh('addons:export shop postgres'));
    expect([...bytes.subarray(5, 7)]).toEqual([1, 16]);
    await server.paas('addons:import older postgres', { input: bytes });
    expect([await major('older'), await sql(server, 'older', FACTS)]).toEqual(['15', facts]);
    await server.paas('addons:undo shop postgres');
    expect([await major('shop'), await sql(server, 'shop', FACTS)]).toEqual(['15', facts]);
  }, 900_000);
});
