import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { exampleCache } from '../support/packages.js';
import { SystemdServer } from '../support/servers.js';
import { must, PROJECT, succeeded, until } from '../support/shell.js';

const server = new SystemdServer();
beforeAll(() => server.boot());
afterAll(() => server.stop());

test('an ordinary user can run the demo, and it cleans up after itself', async () => {
  const checkout = join(server.machine.disk, 'srv/paas');
  for (const part of ['dist', 'examples', 'scripts'])
    cpSync(join(PROJECT, part), join(checkout, part), { recursive: true });
  cpSync(exampleCache('node'), join(checkout, 'examples/node/packages/_cacache'), { recursive: true });
  await server.sh(
    "useradd -m visitor && printf 'cache=packages\\noffline=true\\n' >/srv/paas/examples/node/.npmrc",
  );

  const output = await server.sh(
    'runuser -u visitor -- env HOME=/home/visitor PATH=/usr/bin:/bin node /srv/paas/scripts/demo.mjs',
  );
  expect(output).toMatch(/Hello from web\.1.*Bonjour from web\.1.*worker\.3 +running.*Bonjour from web\.2/s);
  await expect
    .poll(() => server.sh('pgrep -u visitor; ls -d /tmp/paas-demo-* 2>/dev/null; true'), { timeout: 30_000 })
    .toBe('');
});

test("what the user's .bashrc prints reaches neither a push nor a backup", async () => {
  await server.sh(`useradd -m -s /bin/bash chatty && cp /root/admin.pub /srv/
    echo 'echo Welcome back' >/home/chatty/.bashrc`);
  const serve = 'exec setsid -f runuser -u chatty -- paas serve --key /srv/admin.pub >/srv/serve.log 2>&1';
  await server.sh(`cd / && ${serve}`);
  await until(async () => (await server.sh('cat /srv/serve.log')).includes('is serving'));
  Object.assign(server, { user: 'chatty', ports: { ssh: 2222 } });

  await server.deploy('app', { 'index.html': 'Hello' });
  const { bytes } = await succeeded(server.ssh('backup app'));
  expect(await must(['tar', '-t'], { input: bytes })).toContain('manifest.json');
});
