import { expect, test } from 'vitest';
import { run, until } from '../support/shell.js';
import { expectFailure, useServer } from '../support/suite.js';

const server = useServer();

test("setup follows no link of the paas account's", async () => {
  await server.sh(`mkdir -m 700 /root/private && systemctl stop paas-calls.path &&
    runuser -u paas -- sh -c 'cd ${server.root}/webhooks && rmdir queue && ln -s /root/private queue'`);
  await server.setUp();
  expect(await server.sh(`stat -c '%F %U %a' /root/private ${server.root}/webhooks/queue`)).toBe(
    'directory root 700\ndirectory paas 770',
  );
});

test("a user who has the name of an app's is neither taken over nor removed", async () => {
  await server.sh('useradd --shell /bin/sh paas_ops');
  const repo = await server.repo('ops', { 'index.html': '' });
  await expectFailure(repo.push(), 'a user named paas_ops exists, and paas did not make it');
  const request = JSON.stringify({ format: 1, app: 'ops', actions: [{ do: 'remove', purge: true }] });
  await server.sh('cat >/run/paas/request && mv /run/paas/request /run/paas/spool/1-1.json', {
    input: request,
  });
  await until(async () => (await server.shell('test -e /run/paas/answers/1-1.json')).status === 0);
  expect(await server.sh('id -nG paas_ops; getent passwd paas_ops | cut -d: -f7')).toBe('paas_ops\n/bin/sh');
});

test("a rename gives away no file of root's, whatever is swapped for a link meanwhile", async () => {
  await server.deploy('before', { 'index.html': '' });
  // Many pairs, since each catches a careless chown only by chance.
  await server.paas(`run before mkdir -m 777 "$DATA_ROOT/open" && cd "$DATA_ROOT/open" &&
    for n in $(seq 100); do mkdir bait$n && touch bait$n/{1..50} && ln -s /srv/roots link$n; done`);
  // The new user may get the old uid, and would then have nothing to take over.
  await server.sh(`mkdir /srv/roots && cd /srv/roots && seq 50 | xargs touch &&
    chown -hR root: ${server.root}/data/before/files/open`);
  const swap = `import ctypes, os, random
os.chdir('${server.root}/data/before/files/open'); os.setuid(65534); print('swapping', flush=True)
swap = ctypes.CDLL(None).renameat2
while not os.path.exists('/run/renamed'):
  n = random.randint(1, 100); swap(-100, b'bait%d' % n, -100, b'link%d' % n, 2)`;
  const swapping = server.shell('python3', { input: swap });
  await swapping.printed('swapping');
  // The tools may rightly give up on a folder that changes under them.
  await server.ssh('rename before after');
  await server.sh('touch /run/renamed');
  await swapping;
  expect(await server.sh('find /srv/roots ! -user root -o ! -group root')).toBe('');
});

test("a command that root types has no hold on root's terminal, and still hears Ctrl-C", async () => {
  await server.deploy('typed', { 'index.html': '' });
  const inTerminal = (line, input) =>
    run(server.inside(['script', '-qec', `tty; ${line}`, '/dev/null']), { input });
  const whose = "paas run typed 'echo on $(ps -o tty= -p $$)'";
  const [, roots, own] = /\/dev\/(\S+)[^]*on (\S+)/.exec((await inTerminal(whose, null)).stdout);
  expect([own.startsWith('pts/'), own === roots]).toEqual([true, false]);
  expect((await inTerminal(`${whose} | cat`, null)).stdout).toContain('on ?');

  const waiting = inTerminal("exec paas run typed 'echo began; exec sleep 987' </dev/null", null);
  await waiting.printed('began');
  waiting.child.stdin.write('\x03');
  expect((await waiting).status).not.toBe(0);
  await until(async () => (await server.shell('pgrep -xf "sleep 987"')).status === 1);
});
