import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { DOMAIN } from '../support/client.js';
import { SystemdServer } from '../support/servers.js';
import { PROJECT, until } from '../support/shell.js';
import { expectFailure, probeApp } from '../support/suite.js';

const server = new SystemdServer();
let installed;

beforeAll(async () => {
  await server.boot();
  const page = readFileSync(join(PROJECT, 'docs/install.md'), 'utf8');
  const [[, install], [setUp]] = [/^ {4}npm pack && (.*)/m, /paas setup --domain .*/].map((line) =>
    line.exec(page),
  );
  // The suite has packed it.
  await server.sh(
    'npm uninstall --global paas; cd /root; mv paas.tgz paas-1.tgz; install -D admin.pub .ssh/authorized_keys',
  );
  installed = await server.sh(`cd /root && ${install} && ${setUp}`);
  await server.paas('apps');
  await server.sh(`paas setup --domain ${DOMAIN}`);
  await server.deploy('app', probeApp({ Procfile: 'web: node probe.cjs\ncron: @daily true\n' }));
});
afterAll(() => server.stop());

test("the manual's lines for the server itself work as typed", () => {
  expect(installed).toContain('paas is ready');
});

test("after Debian's logrotate, nginx has no complaint, and the apps' logs go on and stay private", async () => {
  await server.sh('curl -s localhost && logrotate --force /etc/logrotate.d/nginx && nginx -s reopen');
  await server.text('app', '/after');
  await until(async () => (await server.paas('logs app nginx --no-follow')).includes('/after'));
  expect(await server.sh('cat /var/log/nginx/error.log* /var/lib/paas/logs/app/error.log')).not.toContain(
    'emerg',
  );
  const read = 'cat /var/lib/paas/logs/app/access.log';
  await expectFailure(server.shell(`runuser -u nobody -- ${read}`), 'denied');
  await server.sh(
    'cd /var/lib/paas/logs/app && rm access.log && nginx -s reopen && until [ -e access.log ]; do sleep 0.1; done',
  );
  await expectFailure(server.ssh(`run app ${read}`), 'denied');
});

test('needrestart restarts other services after an upgrade, and no app', async () => {
  await server.sh('systemd-run --unit other node -e "setInterval(() => {}, 1000)"');
  const pids = () => server.sh('systemctl show --value -p MainPID other paas-app-app@web.1.v1.a | xargs');
  const [other, app] = (await pids()).split(' ');
  await server.sh(
    'cp /usr/bin/node /usr/bin/node.new && mv /usr/bin/node.new /usr/bin/node && needrestart -l -r a',
  );
  expect((await pids()).split(' ')).toEqual([expect.not.stringMatching(`^${other}$`), app]);
});
