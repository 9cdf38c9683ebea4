import { afterAll, afterEach, beforeAll, expect, onTestFinished, test } from 'vitest';
import { SystemdServer } from '../support/servers.js';
import { succeeded } from '../support/shell.js';
import { expectFailure } from '../support/suite.js';

const server = new SystemdServer();
const HARDENING = '/etc/ssh/sshd_config.d/10-hardening.conf';
const RESTART = 'systemctl reset-failed ssh; systemctl restart ssh';
const harden = (lines) => server.sh(`printf '${lines}\\n' >${HARDENING}; ${RESTART}`);
const setUp = () => server.shell('paas setup --key /root/admin.pub');
const ensureSetUp = () => server.sh('test -e /opt/paas || paas setup --key /root/admin.pub');

beforeAll(async () => {
  await server.boot();
  await server.sh('cp /etc/ssh/sshd_config /root; adduser --system --group ann');
});
afterEach(() => server.sh(`rm -f ${HARDENING}; cp /root/sshd_config /etc/ssh; ${RESTART}`));
afterAll(() => server.stop());

test('setup has sshd read our keys where it looks elsewhere, for this account alone, until uninstall', async () => {
  await harden('AuthorizedKeysFile /etc/ssh/keys/%%u');
  expect((await setUp()).output).toContain('paas is ready');
  await server.paas('apps');
  expect(await server.sh('sshd -T -C user=ann,host=a,addr=::1 | grep authorizedkeysfile')).toContain(
    '/etc/ssh/keys/%u',
  );
  await server.sh('paas uninstall');
  await expectFailure(server.shell('ls /etc/ssh/sshd_config.d/paas.conf'), 'No such file');
});

test.each([
  ['AllowUsers root ann', `AllowUsers leaves it out (${HARDENING}, line 1)`, 'AllowUsers root ann pa?s'],
  ['\\nAllowGroups ann', `AllowGroups leaves it out (${HARDENING}, line 2)`, 'AllowGroups ann paas'],
  ['DenyUsers p*', 'DenyUsers has p*', 'DenyUsers ann'],
])('with %s, setup and doctor fail and name the line', async (written, cause, mended) => {
  await harden(written);
  expect(await expectFailure(setUp(), cause)).not.toContain('ready');
  await expectFailure(server.shell('paas doctor'), cause);
  await harden(mended);
  await server.paas('doctor');
});

test.each([
  ['PubkeyAuthentication no\\nAuthenticationMethods any', 'PubkeyAuthentication is no'],
  ['AuthenticationMethods publickey,password\\nForceCommand /bin/true', 'ForceCommand is /bin/true'],
])('with %s, the lines that doctor gives let paas in', async (written, cause) => {
  await ensureSetUp();
  await harden(written);
  const output = await expectFailure(server.shell('paas doctor'), cause);
  const [lines] = /Match User paas(\n {8}.*)+/.exec(output);
  await server.sh(`echo '${lines}' >>/etc/ssh/sshd_config; ${RESTART}`);
  await server.paas('doctor');
});

test("what no setting explains is told in sshd's own words", async () => {
  await ensureSetUp();
  await server.sh('chage -E 1 paas');
  await expectFailure(server.shell('paas doctor'), /sshd says: .*(expired|PAM account)/);
  await server.sh('chage -E -1 paas');
});

test('a server that takes only RSA keys is tried with one', async () => {
  await ensureSetUp();
  await harden('PubkeyAcceptedAlgorithms rsa-sha2-512\\nMaxAuthTries 1');
  expect(await server.sh('paas doctor')).toContain('ok    sshd');
});

test('hosts.deny, which may keep out the server alone, is a note', async () => {
  await ensureSetUp();
  await server.sh('echo "sshd: ALL" >/etc/hosts.deny');
  const { stdout } = await server.shell('paas doctor');
  await server.sh(': >/etc/hosts.deny');
  expect(stdout).toMatch(/note {2}sshd: .*\n +\/etc\/hosts.deny may/);
});

test('a login that is allowed only from elsewhere is not called ready, nor a fault', async () => {
  await harden('AllowUsers paas@192.0.2.*');
  const { status, output } = await setUp();
  expect([status, output]).toEqual([0, expect.stringMatching(/has only paas@192.*paas is installed\./s)]);
  expect(await server.sh('paas doctor')).toContain('note  sshd');
});

test('the remote has the port that systemd listens on for sshd, and a trial leaves no key behind', async () => {
  onTestFinished(async () => {
    await server.sh(`systemctl stop ssh.socket ssh; rm -r /etc/systemd/system/ssh.socket.d
      systemctl daemon-reload; systemctl reset-failed ssh; systemctl enable --now ssh`);
    await succeeded(setUp());
  });
  await server.sh(`systemctl disable --now ssh; mkdir /etc/systemd/system/ssh.socket.d
    printf '[Socket]\\nListenStream=\\nListenStream=2200\\n' >/etc/systemd/system/ssh.socket.d/port.conf
    systemctl daemon-reload; systemctl start ssh.socket`);
  expect((await setUp()).output).toMatch(/paas is ready.*\n.*:2200\/APP\n$/);
  expect(
    await server.sh(
      'wc -l </var/lib/paas/account/.ssh/authorized_keys; ls /run/paas/activity | grep trial; true',
    ),
  ).toBe('1');
});

test('a later rule of sudo that takes our right away is found', async () => {
  onTestFinished(() => server.sh('rm /etc/sudoers.d/zz-everyone'));
  await server.sh('echo "ALL ALL=(ALL) ALL" >/etc/sudoers.d/zz-everyone');
  await expectFailure(setUp(), 'sudo says: ', 'no later rule');
});
