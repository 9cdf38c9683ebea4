import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { ClusterServer, countByNode, NONE_LOST, underLoad } from '../support/cluster.js';
import { probeImage } from '../support/containers.js';
import { startTimedLoad } from '../support/load.js';
import { STRIDE } from '../support/power-cuts.js';
import { COMMIT_SEED } from '../support/seed.js';
import { until } from '../support/shell.js';
import { expectFailure, fixture, QUICK_WORKERS, useServer } from '../support/suite.js';

const server = useServer(undefined, new ClusterServer());

const COUNTS = { web: 3, worker: 3 };
let repo;

beforeAll(async () => {
  const ENV = `${QUICK_WORKERS}PAAS_RUNTIME=dockerfile\nPAAS_CLUSTER=true\nPAAS_SCALE=web=3,worker=3\nDELAY_MS=200\nPAAS_ADDONS=redis\n`;
  repo = await server.deploy('app', probeImage('', { ENV, Procfile: 'worker: sleep 1000\n' }));
});

/** Each machine's own Docker has only what the live release should. */
async function expectOnly(release) {
  let running;
  const isSo = async () => {
    running = await server.allContainers('app');
    return running.length === 6 && running.every((name) => name.includes(`.v${release}.`));
  };
  await until(isSo, () => `only v${release}: ${running}`);
  await server.spreadAs('app', COUNTS);
  await until(async () => (await server.services('app')).length === 3);
}

const liveRelease = async () =>
  JSON.parse(await server.sh(`cat ${server.root}/apps/app/app.json`)).live.release;

/** Swarm moves nothing to a node that has come back. */
async function useEveryNode() {
  const { web } = await server.spreadAs('app', COUNTS);
  if (Object.keys(countByNode(web)).length === 3) return;
  await server.paas('restart app');
  await expectOnly(await liveRelease());
}

test('ps and metrics have the CPU and memory of the processes on every node', async () => {
  await useEveryNode();
  const web = (rows) => rows.filter(({ name }) => name.startsWith('web.'));
  const isMeasured = ({ memoryBytes, cpuSeconds = 1 }) => memoryBytes > 10e6 && cpuSeconds > 0;
  expect(web(await server.json('ps app')).filter(isMeasured)).toHaveLength(3);
  expect(web(await server.json('metrics app')).filter(isMeasured)).toHaveLength(3);
});

test("when a node's power and cable are cut, only requests in flight fail, and the count is soon whole", async () => {
  await useEveryNode();
  const [, node] = server.nodes;
  expect(countByNode((await server.spreadAs('app', COUNTS)).web).node3).toBe(1);
  let cutAt, wholeAt;
  const work = async () => {
    await node.machine.setCable(false);
    cutAt = Date.now();
    await node.powerOff();
    await until(async () => !JSON.stringify(await server.spreadAs('app', COUNTS)).includes('node3'));
    wholeAt = Date.now();
  };
  const { failures, slowestMs, requests } = await underLoad(server, 'app', work, startTimedLoad);
  console.log(
    `whole after ${wholeAt - cutAt} ms; ${failures.length} of ${requests} failed; the slowest took ${slowestMs} ms`,
  );
  // nginx uses a connection again for 10 ms, by a timer that is late on a busy machine.
  expect(failures.filter(({ began }) => began > cutAt + 100)).toEqual([]);
  expect(slowestMs).toBeLessThan(10_000);
  expect(wholeAt - cutAt).toBeLessThan(30_000);
  await expectFailure(server.ssh('doctor'), /FAULT nodes: node3 \(192.0.2.3\) is down/);

  // A push needs no dead node, and when that returns nothing old serves or runs.
  await repo.change({ version: 'two' });
  const comeBack = async () => {
    await server.nodes[1].powerOn();
    await server.allReady();
    await expectOnly(await liveRelease());
  };
  const later = await underLoad(server, 'app', comeBack, startTimedLoad);
  expect({ failures: later.failures, bodies: Object.keys(later.bodies) }).toEqual({
    failures: [],
    bodies: ['two'],
  });
});

test('a node that is cut off goes on running the old release, which never serves once it is back', async () => {
  const [node] = server.nodes;
  if ((await node.containers('app')).length === 0) await useEveryNode();
  const old = await node.containers('app');
  expect(old.length).toBeGreaterThan(0);
  await node.machine.setCable(false);
  // At once, while Swarm still takes the node for a live one.
  await repo.change({ version: 'three' });
  expect(await node.containers('app')).toEqual(old);
  const work = async () => {
    await node.machine.setCable(true);
    await server.allReady();
    await expectOnly(await liveRelease());
  };
  const { failures, bodies } = await underLoad(server, 'app', work, startTimedLoad);
  expect({ failures, bodies: Object.keys(bodies) }).toEqual({ failures: [], bodies: ['three'] });
});

test('while the first server reboots, workers elsewhere keep running, and traffic returns by itself', async () => {
  const version = await server.text('app');
  const result = await underLoad(server, 'app', () =>
    server.paas('restart app').then(() => server.spreadAs('app', COUNTS)),
  );
  expect(result).toMatchObject(NONE_LOST);
  const workers = () =>
    Promise.all(
      server.nodes.map((node) => node.sh('docker ps -q --filter name=worker --filter label=paas.app=app')),
    );
  const before = await workers();
  expect(before.every(Boolean)).toBe(true);
  await server.powerOff();
  await server.powerOn();
  await until(async () => (await server.get('app')).body === version);
  const reached = new Set();
  await until(
    async () =>
      reached.add((await server.get('app', '/id')).body.match(/^\w{12}:/)?.[0] ?? [...reached][0]).size === 3,
  );
  await expectOnly(await liveRelease());
  for (const [index, ids] of (await workers()).entries()) expect(ids).toContain(before[index]);
  expect(await server.text('app', '/call?to=REDIS_URL&say=PING')).toContain('NOAUTH');
  await server.paas('doctor');
});

test(
  'a deploy that is killed at any step settles on one release, with no service left over',
  { timeout: 3_600_000 },
  async () => {
    await server.sh('mkdir -m 777 /srv/crash && cat >/srv/crash/preload.cjs', {
      input: fixture('die-at-step.cjs'),
    });
    await server.sh(
      `echo 'SetEnv NODE_OPTIONS=--require=/srv/crash/preload.cjs' >/etc/ssh/sshd_config.d/crash.conf && systemctl restart ssh`,
    );
    onTestFinished(() => server.sh('rm /etc/ssh/sshd_config.d/crash.conf && sync && systemctl restart ssh'));
    const isQuiet = async () =>
      (await server.shell("pgrep -u paas -f 'paas.cj[s]|receive-pac[k]'")).status === 1;
    let live = await server.text('app');
    let step = 1 + (COMMIT_SEED % STRIDE) - STRIDE;
    const result = await underLoad(server, 'app', async () => {
      for (let killed = true; killed;) {
        step += STRIDE;
        await repo.commit({ version: `step-${step}` });
        await server.sh(`echo ssh ${step} >/srv/crash/order`);
        const { status } = await repo.push();
        await until(isQuiet);
        killed = (await server.shell('rm /srv/crash/order')).status !== 0;
        const serving = await server.text('app');
        expect(status === 0 ? [`step-${step}`] : [live, `step-${step}`]).toContain(serving);
        live = serving;
        await expectOnly(await liveRelease());
        expect((await server.sh('docker secret ls -q')).split('\n')).toHaveLength(2);
      }
    });
    expect(result).toMatchObject(NONE_LOST);
    expect(step).toBeGreaterThan(31);
  },
);
