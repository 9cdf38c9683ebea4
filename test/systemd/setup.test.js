import { afterAll, beforeAll, expect, test } from 'vitest';
import { SystemdServer } from '../support/servers.js';
import { until } from '../support/shell.js';
import { expectFailure, fallAsleep, probeApp } from '../support/suite.js';

const server = new SystemdServer();
const ROOTS_PAAS = 'PATH=/root/node/bin:$PATH paas';
const long = `${'a'.repeat(58)}.example.com`;
const OLD_SITE = 'server { listen 80; server_name old.example.com; return 200 old; }';

beforeAll(async () => {
  await server.boot();
  await server.sh(`
    mkdir -p /root/node/bin /root/node/lib && chmod 700 /root
    mv /usr/lib/node_modules /root/node/lib && cd /usr/bin && mv node npm npx paas /root/node/bin
    cd /etc/nginx && rm sites-enabled/default && echo '${OLD_SITE}' >sites-enabled/old
    echo 'server_names_hash_bucket_size 64;' >conf.d/names.conf && systemctl restart nginx`);
});
afterAll(() => server.stop());

test('setup refuses bad input before it changes anything', async () => {
  await expectFailure(server.shell(`${ROOTS_PAAS} setup`), '--key');
  await expectFailure(server.shell(`${ROOTS_PAAS} setup --key /root/absent.pub`), 'does not exist');
  await expectFailure(server.shell(`${ROOTS_PAAS} setup --key /etc/hostname`), 'line 1');
  await expectFailure(
    server.shell(`${ROOTS_PAAS} setup --key /root/admin.pub --domain 'a b'`),
    '--domain must be',
  );
  await expectFailure(server.shell('ls /var/lib/paas /opt/paas || id paas'), 'no such user');
});

test("setup works offline, with Node in root's home and a strict umask, can run again, and is undone by uninstall", async () => {
  const output = await server.sh(`umask 077; ${ROOTS_PAAS} setup --key /root/admin.pub`);
  expect(output.split('\n').at(-1)).toMatch(/^git remote add paas paas@\S+:APP$/);

  // Without a domain, a push says how to reach the app.
  const repo = await server.deploy(
    'app',
    probeApp({ Procfile: null, 'package.json': '{"scripts":{"start":"node probe.cjs"}}' }),
  );
  expect(repo.output).toContain('config:set app NGINX_SERVER_NAME=');
  expect(await server.sh(`curl -s ${/http:\/\/127\.0\.0\.1:\d+/.exec(repo.output)}`)).toBe('one');

  // Running it again keeps apps and keys, and applies a new domain.
  const [{ pid }] = await server.json('ps app');
  await server.sh(`${ROOTS_PAAS} setup --domain apps.test --key /root/admin.pub`);
  expect(await server.text('app')).toBe('one');
  expect(await server.json('ps app')).toMatchObject([{ pid }]);
  expect(await server.sh('cat /var/lib/paas/account/.ssh/authorized_keys')).toMatch(
    /^restrict,pty,command="[^\n]+$/,
  );

  // Existing sites keep working, also for names that nobody has, and the host's bucket size is no limit.
  await server.deploy('long', { 'index.html': 'long', ENV: `NGINX_SERVER_NAME=${long}\n` });
  expect(await server.text(long)).toBe('long');
  expect(await server.text('old.example.com')).toBe('old');
  expect(await server.text('unknown.example.com')).toBe('old');

  // No process of ours stays resident.
  await until(async () => (await server.shell("pgrep -f '/opt/paa[s]/paas.cjs'")).status === 1);
  expect(await server.sh(`ps -o ppid= -p ${pid}`)).toBe('1');

  // A sleeping app wakes after setup has run again, and after its waker was killed.
  const Procfile = 'web: while [ -e "$DATA_ROOT/slow" ]; do sleep 0.1; done; exec node probe.cjs\n';
  const slow = '/var/lib/paas/data/dozy/files/slow';
  await server.deploy('dozy', probeApp({ Procfile, ENV: 'PAAS_IDLE=1s\n' }));
  await fallAsleep(server, 'dozy');
  await server.sh(`${ROOTS_PAAS} setup && touch ${slow}`);
  const answer = server.text('dozy');
  await until(async () => (await server.shell('pgrep -u paas_dozy')).status === 0);
  await server.sh(`systemctl kill --signal KILL paas-wake.service && rm ${slow}`);
  expect(await answer).toBe('one');
  await fallAsleep(server, 'dozy');

  // Uninstall undoes setup and keeps the apps, which a later setup brings back.
  await server.paas('run app echo kept >"$DATA_ROOT/note"');
  expect(await server.sh(`${ROOTS_PAAS} uninstall`)).toContain('kept in /var/lib/paas');
  const traces = await server.shell(
    "grep paas /etc/passwd /etc/group; find /etc /opt /run/paas -name '*paas*' 2>/dev/null; pgrep -f 'prob[e].cjs'",
  );
  expect(traces.stdout).toBe('');
  expect(await server.text('app')).toBe('old');

  await server.sh(`useradd --system newcomer && ${ROOTS_PAAS} setup`);
  await until(async () => (await server.get('app')).body === 'one');
  expect(await server.paas('run app cat "$DATA_ROOT/note"')).toBe('kept\n');
  expect(await server.text(long)).toBe('long');
  await until(async () => (await server.get('dozy')).body === 'one');
  await server.paas('deploy app');
  await server.paas('doctor');

  await server.sh(`${ROOTS_PAAS} uninstall --purge`);
  await expectFailure(server.shell('ls /var/lib/paas'), 'No such file');
  expect(await server.text('old.example.com')).toBe('old');
});
