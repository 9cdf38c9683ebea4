import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { run, succeeded } from '../support/shell.js';
import { expectFailure } from '../support/suite.js';
import { PATIENT, VmServer } from '../support/vm.js';

let server;
afterAll(() => server.stop());

async function boot(options) {
  await server?.stop();
  server = new VmServer(options);
  await server.boot();
}

/** Debian's kernel lacks Ubuntu's switch. This denies the same to any unshare that has no profile of its own. */
const AS_ON_UBUNTU = `abi <abi/4.0>,
profile any-unshare /**/unshare flags=(attach_disconnected) {
  capability, mount, umount, signal, ptrace, unix, network,
  /{,**} rwlkm,
  /** pux,
  deny userns,
}`;

test('where AppArmor denies user namespaces, containers, the jail and the cluster work, and others stay denied', async () => {
  await boot();
  await succeeded(server.setUp());
  await server.sh('cat >/etc/apparmor.d/any-unshare && apparmor_parser -r /etc/apparmor.d/any-unshare', {
    input: AS_ON_UBUNTU,
  });
  expect(await server.paas('doctor')).toContain('run without their jail');

  expect((await succeeded(server.setUp(['--containers']))).output).toContain('An AppArmor profile');
  await server.reboot();
  expect(await server.paas('doctor')).toMatch(/^(ok .*\n)+$/);
  for (const program of ['unshare', '/opt/paas/namespaces/unshare'])
    await expectFailure(server.shell(`runuser -u nobody -- ${program} -r true`), 'denied');

  await server.pauseChores();
  await server.addRegistries();
  await server.deploy('plain', { 'index.html': '' });
  await server.deploy('boxed', {
    Dockerfile: 'FROM debian\nUSER node\nVOLUME /kept\n',
    Procfile: 'worker: sleep 100000\n',
    ENV: `${PATIENT}PAAS_RUNTIME=dockerfile\n`,
  });
  // Only in its jail may rsync follow links.
  writeFileSync(join(server.folder, 'note'), 'sent');
  const rsync = (...words) =>
    succeeded(run(['rsync', '-L', '-e', server.sshCommand().join(' '), ...words], { cwd: server.folder }));
  for (const app of ['plain', 'boxed']) {
    await rsync('note', `${server.target}:${app}/data/`);
    expect(await server.paas(`run ${app} cat "$DATA_ROOT/note"`)).toBe('sent');
  }
  await server.paas('backups:create boxed');
  await server.paas('destroy boxed --purge --confirm boxed');
  expect(await server.sh('paas cluster:init --address 10.0.2.15')).toContain('The cluster is ready');

  await server.sh('paas cluster:leave && paas uninstall --purge');
  expect(await server.sh('grep -rs paas /etc/apparmor.d /sys/kernel/security/apparmor/profiles; true')).toBe(
    '',
  );
});

test("on Debian testing, MariaDB runs under its own profile, and sshd's settings are read", async () => {
  await boot({ release: 'forky' });
  await server.sh(`echo 'AuthorizedKeysFile /etc/ssh/keys/%u' >/etc/ssh/sshd_config.d/keys.conf
    install -D /root/.ssh/authorized_keys /etc/ssh/keys/root && systemctl restart ssh`);
  expect(await server.sh('sshd -T')).toContain('AuthorizedKeysFile');
  expect((await succeeded(server.setUp())).output).toContain('paas is ready');

  await server.deploy('shop', { 'index.html': '', ENV: 'PAAS_ADDONS=mysql\n' });
  const mysql = (input) => server.paas('addons:connect shop mysql -N', { input });
  expect(await server.sh('cat /proc/$(pgrep -x mariadbd)/attr/current')).toBe('mariadbd (enforce)');
  await mysql("CREATE TABLE notes AS SELECT 'kept'");
  const dump = await server.paas('addons:export shop mysql');
  await server.paas('addons:import shop mysql', { input: dump });
  expect(await mysql('SELECT * FROM notes')).toBe('kept\n');
  expect(await server.paas('run shop echo "$APP"')).toBe('shop\n');
  expect(await server.paas('doctor')).toMatch(/^(ok .*\n)+$/);
});
