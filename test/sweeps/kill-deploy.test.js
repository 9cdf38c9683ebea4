import { beforeAll, expect, test } from 'vitest';
import { STRIDE } from '../support/power-cuts.js';
import { COMMIT_SEED } from '../support/seed.js';
import { succeeded, until } from '../support/shell.js';
import { fixture, probeApp, processesWith, uniqueMark, useServer } from '../support/suite.js';

const server = useServer();
const mark = uniqueMark();
const ENV = `${mark}\nPAAS_WORKER_CHECK=0\n`;
let repo;

beforeAll(async () => {
  await server.sh('mkdir -m 777 /srv/crash && cat >/srv/crash/preload.cjs', {
    input: fixture('die-at-step.cjs'),
  });
  await server.sh(`
    echo 'SetEnv NODE_OPTIONS=--require=/srv/crash/preload.cjs' >/etc/ssh/sshd_config.d/crash.conf
    systemctl restart ssh && systemctl set-environment NODE_OPTIONS=--require=/srv/crash/preload.cjs`);
  repo = await server.deploy(
    'app',
    probeApp({ ENV, Procfile: 'web: node probe.cjs\nworker: sleep 1000\nrelease: true\n' }),
  );
});

const nothingOfOursRuns = async () =>
  (await server.shell("pgrep -u paas -f 'paas.cj[s]|receive-pac[k]'")).status === 1;

/** Without any further command, exactly one release is whole: its processes, its traffic and its branch. */
async function expectOneWholeRelease(versions) {
  await until(nothingOfOursRuns);
  const version = await server.text('app');
  expect(versions).toContain(version);
  const facts =
    await server.sh(`cd /var/lib/paas/apps/app; cat app.json; echo ===; git --git-dir=repo.git show main:version
    echo ===; ls /run/paas/launch/app; echo ===; grep -l '"running"' releases/*.json; true`);
  const [state, branch, scripts, open] = facts.split('===').map((part) => part.trim());
  const { release, slot } = JSON.parse(state).live;
  expect({ branch, scripts, open }).toEqual({
    branch: version,
    scripts: `web.1.v${release}.${slot}\nworker.1.v${release}.${slot}`,
    open: '',
  });
  await until(async () => (await processesWith(server, mark)).length === 2);
  expect(await processesWith(server, `PAAS_RELEASE=v${release}`)).toHaveLength(2);
  return version;
}

test.each([
  ['the deploy', 'ssh', 30],
  ['apply', 'apply', 10],
])(
  'kill -9 of %s at every step leaves the old or the new release',
  { timeout: 1_200_000 },
  async (_, verb, leastSteps) => {
    let live = await server.text('app');
    let step = 1 + (COMMIT_SEED % STRIDE) - STRIDE;
    for (let killed = true; killed;) {
      const version = `${verb}-${(step += STRIDE)}`;
      // For apply, every round also changes the routing.
      const names = verb === 'apply' ? `NGINX_SERVER_NAME=app.apps.test,${version}.example.com\n` : '';
      await repo.commit({ version, ENV: ENV + names });
      await server.sh(
        `systemctl stop paas-apply.service 2>/dev/null; echo ${verb} ${step} >/srv/crash/order`,
      );
      const { status } = await repo.push();
      await until(nothingOfOursRuns);
      killed = (await server.shell('rm /srv/crash/order')).status !== 0;
      // systemd starts apply again, and the request is still there.
      if (verb === 'apply' || !killed) expect(status).toBe(0);
      live = await expectOneWholeRelease(status === 0 ? [version] : [live, version]);
    }
    expect(step).toBeGreaterThan(leastSteps);
    await succeeded(server.ssh('restart app'));
  },
);
