import { beforeAll, expect, test } from 'vitest';
import { until } from '../support/shell.js';
import { expectFailure, probeApp, QUICK_WORKERS, useServer, withoutRepairs } from '../support/suite.js';

const server = useServer();
const LOOK = `#!/bin/sh
touch /tmp/from-app
touch /srv/open/x 2>/dev/null && echo "wrote outside"
test -e /tmp/from-root && echo "shares /tmp"
test -e /proc/1 && echo "sees other users"
grep NoNewPrivs /proc/self/status
touch here "$DATA_ROOT/here" "$HOME/here" && echo done
`;

beforeAll(async () => {
  await server.sh('touch /tmp/from-root; mkdir -m 777 /srv/open');
  const Procfile = 'web: node probe.cjs\nworker: ./look >"$DATA_ROOT/seen"; sleep 1000\ncron: @daily true\n';
  await server.deploy('app', probeApp({ look: LOOK, Procfile, ENV: QUICK_WORKERS }));
});

async function unitOf(type) {
  const { release, slot } = JSON.parse(await server.sh('cat /var/lib/paas/apps/app/app.json')).live;
  return `paas-app-app@${type}.1.v${release}.${slot}.service`;
}

test('units are sandboxed', async () => {
  const seen = await until(
    async () => /.*done/s.exec(await server.sh('cat /var/lib/paas/data/app/files/seen'))?.[0],
  );
  expect(seen).toBe('NoNewPrivs:\t1\ndone');
  await expectFailure(server.shell('ls /tmp/from-app'));
  const report = await server.sh(`systemd-analyze security ${await unitOf('web')} | tail -n 1`);
  expect(Number(/: (\d+\.\d)/.exec(report)[1])).toBeLessThan(5);
});

// Test hosts have no memory or CPU controller, so only the units' properties can be checked.
test('limits reach the units, for the app or one type', async () => {
  const limits = (unit) =>
    server.sh(`systemctl show -p MemoryMax,CPUQuotaPerSecUSec --value ${unit} | sort | xargs`);
  await server.paas('config:set app PAAS_MEMORY_MAX=64m,web=1g PAAS_CPU_MAX=worker=50%');
  expect(await limits(await unitOf('web'))).toBe('1073741824 infinity');
  expect(await limits(await unitOf('worker'))).toBe('500ms 67108864');
  expect(await limits('paas-cron-app@cron.1.cron')).toBe('67108864 infinity');
  expect(await server.sh(`systemctl show -p MemorySwapMax --value ${await unitOf('web')}`)).toBe('0');
  await server.paas('config:unset app PAAS_MEMORY_MAX PAAS_CPU_MAX');
  for (const unit of [await unitOf('worker'), 'paas-cron-app@cron.1.cron'])
    expect(await limits(unit)).toBe('infinity infinity');
  await expect
    .poll(() => server.sh('ls /run/systemd/system | grep paas; true'), { timeout: 30_000 })
    .toBe('');
});

test.each([
  ['systemctl stop paas-apply.path paas-apply.service', 'paas-apply.path is not running'],
  ['systemctl stop nginx', 'nginx is not running'],
  ['systemctl stop ssh', 'ssh.service is not running'],
  ['systemctl disable paas-resume', 'will not start at boot'],
  [
    'systemctl stop paas-app-app@worker.* paas-cron-app@cron.1.cron.timer',
    /worker.1 should be running.*cron.1 is not scheduled/s,
  ],
  ['chmod 755 /var/lib/paas/data/app', 'open to other users'],
  ['echo "# edit" >>/var/lib/paas/nginx/paas.conf', 'not what paas wrote'],
  ['echo "ssh-ed25519 AAAA" >>/var/lib/paas/account/.ssh/authorized_keys', 'authorized_keys is not'],
])('after %s, doctor names the fault, and its fix works', async (sabotage, message) => {
  const [{ fix }] = await withoutRepairs(server, 'app', async () => {
    await server.sh(sabotage);
    await expectFailure(server.shell('paas doctor'), message);
    return JSON.parse((await server.shell('paas doctor --json')).stdout).flatMap(({ faults }) => faults);
  });
  await server.sh(fix.replace(/^As root, run: |, and add.*/g, '').replace(/^Run: ssh \S+/, 'paas'));
  await server.sh('paas doctor');
});
