import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { expectFailure, probeApp, useServer } from '../support/suite.js';

const server = useServer();
const SECRET = 'open-sesame';

// Prints every file that it can read and that holds the secret, then every place that it can write to.
const SNOOP = `#!/bin/sh
word=open-; word=\${word}sesame
grep -rls "$word" /var/lib/paas /run/paas /var/log /etc/systemd /proc/[0-9]*/environ /proc/[0-9]*/cmdline
grep -ls "$word" /var/lib/paas/data/vault/files/note /var/lib/paas/homes/vault/builds/1/app/version \\
  /var/lib/paas/apps/vault/app.json /var/lib/paas/apps/vault/releases/v1.json /run/paas/launch/vault/web.1.v1.a
cat /var/lib/paas/apps/vault/repo.git/HEAD 2>/dev/null
for place in account/.ssh/authorized_keys apps/snoop/app.json apps/new host.json nginx/paas.conf hooks/post-receive \\
  homes/snoop/builds/new ../../../run/paas/spool/request ../../../run/paas/launch/snoop/new ../../../opt/paas/paas.cjs; do
  (: >>"/var/lib/paas/$place") 2>/dev/null && echo "wrote $place"
done
{ systemctl status --full --lines=0 'paas-app-vault@*'; systemctl status --full; } 2>/dev/null | grep "$word"
sudo -n -u paas_vault true 2>/dev/null && echo "became vault"
echo "snooped as $(id -un)"
`;

beforeAll(async () => {
  await server.paas(`config:set vault SECRET=${SECRET}`);
  await server.deploy('vault', probeApp({ version: SECRET, Procfile: 'web: node probe.cjs $SECRET\n' }));
  await server.paas('run vault echo "$SECRET" >"$DATA_ROOT/note"; chmod -R a+rwX "$DATA_ROOT" .');
});

test('an app reads nothing of another and writes nothing of paas, in build, release, process and run', async () => {
  const repo = await server.deploy('snoop', {
    snoop: SNOOP,
    'package.json': JSON.stringify({ scripts: { build: './snoop >found' } }),
    Procfile: 'release: ./snoop >>found\nworker: ./snoop >>found; sleep 1000\n',
  });
  expect(repo.output).toContain('is live');
  const found = await server.paas(
    'run snoop ./snoop >>found; until [ $(grep -c snooped found) = 4 ]; do sleep 0.1; done; cat found',
  );
  expect(found).toBe('snooped as paas_snoop\n'.repeat(4));
});

test('the same search does find the secret when its owner runs it', async () => {
  const found = await server.paas('run vault sh -s', { input: SNOOP });
  expect(found).toContain('/var/lib/paas/data/vault/files/note');
  expect(found).toContain('/run/paas/launch/vault/web.1.v1.a');
  expect(found).toMatch(/^\/proc\/\d+\/cmdline$/m);
  expect(await server.sh("runuser -u nobody -- systemctl status --full 'paas-app-vault@*'")).toContain(
    SECRET,
  );
});

test("nginx follows no link to another app's files", async () => {
  const repo = await server.repo('linker', { 'index.html': 'mine' });
  symlinkSync('/var/lib/paas/data/vault/files', join(repo.folder, 'loot'));
  await repo.change({});
  expect((await server.get('linker', '/loot/note')).body).not.toContain(SECRET);
  await server.paas('run linker cd .. && mv app gone && ln -s /var/lib/paas/homes/vault/builds/1/app app');
  expect((await server.get('linker', '/version')).body).not.toContain(SECRET);
});

test('the paas account can become apps and nobody else', async () => {
  expect(await server.sh('runuser -u paas -- sudo -n -u paas_vault id -un')).toBe('paas_vault');
  await expectFailure(server.shell('runuser -u paas -- sudo -n id'), 'password is required');
  for (const user of ['root', '0', 'paas', 'paas_absent', '--help'])
    await expectFailure(
      server.shell(`runuser -u paas -- sudo -n /opt/paas/job ${user} task id`),
      "not an app's user",
    );
  await expectFailure(server.shell('runuser -u paas -- touch /opt/paas/paas.cjs'), 'denied');
});

test.each(['build', 'task', 'image'])(
  "the words of a job of the kind %s never reach root's programs",
  async (kind) => {
    const job = (words) => server.shell(`cd /; runuser -u paas -- sudo -n /opt/paas/job paas_vault ${words}`);
    expect((await job(`${kind} id -un`)).stdout).toBe('paas_vault\n');
    expect((await job(`${kind} ps -e -o user=`)).stdout).toMatch(/^(paas_vau\S+\n)+$/);
    const options = '--securebits=+no_setuid_fixup --inh-caps=+dac_override --ambient-caps=+dac_override';
    await expectFailure(job(`${kind} ${options} cat /etc/shadow`), 'failed to execute --securebits');
    await expectFailure(job(`${kind}s id`), 'not a kind of job');
  },
);

test("root's job starter loads no library that its caller names", async () => {
  // getent would take this for the name of a library, and look for it below the caller's folder.
  const user = '--service=passwd:paas_/fifo';
  const script = `cd $(mktemp -d) && mkdir libnss_paas_ && mkfifo libnss_paas_/fifo.so.2 &&
    timeout -s KILL 20 sudo -n /opt/paas/job ${user} task id`;
  await expectFailure(server.shell('runuser -u paas -- sh -s', { input: script }), "not an app's user");
});

test("a new app that gets a destroyed app's uid gets none of its data or logs", async () => {
  await server.deploy('gone', probeApp());
  await server.text('gone', `/log?text=${SECRET}`);
  const uid = await server.paas('run gone touch "$DATA_ROOT/note"; id -u');
  const leave = (name) =>
    `umask 077; for folder in /tmp /var/tmp /dev/shm; do echo ${SECRET} >$folder/${name}; done`;
  await server.paas(`run gone ${leave('by-run')}`);
  // As a unit can in /dev/shm, and as builds could before they had folders of their own.
  await server.sh(`runuser -u paas_gone -- sh -c '${leave('shared')}; ipcmk -M 100 -p 600'`);
  await server.paas('destroy gone');
  expect(await server.sh(`grep -rls ${SECRET} /tmp /var/tmp /dev/shm; ipcs | grep 0x; true`)).toBe('');
  await server.sh(`umask 077; echo ${SECRET} >/var/tmp/older; chown ${uid.trim()} /var/tmp/older`);
  await server.deploy('heir', probeApp());
  expect(await server.paas('run heir id -u')).toBe(uid);
  await expectFailure(server.ssh('run heir ls /var/lib/paas/data/gone/files'), 'denied');
  expect(await server.paas('logs heir --no-follow')).toBe('');
  expect(await server.sh('stat -c %U /var/tmp/older')).toBe('root');
});

test('builds, release and run have temporary folders of their own, and only builds yield', async () => {
  onTestFinished(() => server.sh('rm /etc/sudoers.d/strict'));
  await server.sh('touch /tmp/roots /dev/shm/roots; echo "Defaults umask=0077" >/etc/sudoers.d/strict');
  const look = `#!/bin/sh
touch /tmp/$1 /var/tmp/$1 /dev/shm/$1
echo $(ls /tmp /var/tmp /dev/shm | grep -x -e build -e release -e run -e roots) $(umask) $(nice) \\
  $(cat /proc/self/oom_score_adj) $(grep -o -m 1 -e paas-builds -e paas-tasks /proc/self/cgroup)
`;
  const { output } = await server.deploy('tidy', {
    look,
    'package.json': JSON.stringify({ scripts: { build: './look build' } }),
    Procfile: 'release: ./look release\nstatic: .\n',
  });
  expect(output).toMatch(/ build build build 0022 10 1000 paas-builds\s/);
  expect(output).toMatch(/ release build release build release 0022 0 900 paas-tasks\s/);
  expect(await server.paas('run tidy ./look run')).toBe(
    'run build release run build release run 0022 0 900 paas-tasks\n',
  );
  expect(await server.paas('run vault ls /tmp /var/tmp /dev/shm')).not.toMatch(/build|release|run|roots/);
  await expectFailure(server.ssh('run vault ls /var/lib/paas/homes/tidy/tmp'), 'denied');
  await expectFailure(server.shell('ls /tmp/build /var/tmp/release /dev/shm/run 2>&1 | grep -v "No such"'));
  expect(await server.sh('systemctl show --value -p CPUWeight paas-builds.slice')).toBe('20');
});
