import { expect, onTestFinished, test } from 'vitest';
import { addressOf, ClusterServer, countByNode, NONE_LOST, underLoad } from '../support/cluster.js';
import { environmentOf } from '../support/containers.js';
import { run, sleep, until } from '../support/shell.js';
import {
  expectFailure,
  fallAsleep,
  fixture,
  probeApp,
  QUICK_WORKERS,
  tidied,
  useServer,
} from '../support/suite.js';

const server = useServer(undefined, new ClusterServer());

const SECRET = "it's $(a) `secret` {{.Node.ID}}\nof two lines";
const Procfile = `web: node probe.cjs
worker: trap 'echo leaving; exit' TERM; echo working as $DYNO; sleep 1000 & wait
release: echo released on $(hostname)
`;

/** nginx holds it until it is whole, and only then picks a process. */
function beginUpload() {
  const upload = run(server.curlCommand('app', '/echo', ['--max-time', '600', '-T', '-']), { input: null });
  upload.child.stdin.write('ab');
  return async () => {
    upload.child.stdin.end('cd');
    return (await upload).stdout;
  };
}

const losingNoRequest = async (work) => expect(await underLoad(server, 'app', work)).toMatchObject(NONE_LOST);

test('a Procfile app moves to the cluster, is changed in every way and comes back, and loses no request', async () => {
  const repo = await server.deploy(
    'app',
    probeApp({
      Procfile,
      ENV: `${QUICK_WORKERS}DELAY_MS=50\nPAAS_ADDONS=redis\nPAAS_BUFFER_REQUESTS=true\n`,
    }),
  );
  await server.paas('ps:scale app web=2');
  const finishUpload = beginUpload();
  await losingNoRequest(async () => {
    await server.paas('config:set app PAAS_CLUSTER=true');
    await server.spreadAs('app', { web: 2, worker: 1 });
  });
  expect(await finishUpload()).toMatch(/"bytes":4/);
  expect(await server.allContainers('app')).toEqual(['web.0.v2.b', 'web.0.v2.b', 'worker.0.v2.b']);
  expect(await server.sh("systemctl list-units --plain --no-legend 'paas-app-app@w*'")).toBe('');
  expect(await server.text('app', '/call?to=REDIS_URL&say=PING')).toContain('NOAUTH');

  // A push, config:set, rollback and ps:scale lose no request, and any count is spread.
  await losingNoRequest(async () => {
    expect((await repo.change({ version: 'two' })).output.match(/released on \w+/g)).toEqual([
      'released on node1',
    ]);
    expect(await server.text('app')).toBe('two');
    await server.paas('config:set app GREETING=hello');
    await server.paas('rollback app');
    expect(await environmentOf(server, 'app')).not.toHaveProperty('GREETING');
    await server.paas('ps:scale app web=8 worker=4');
    const { web, worker } = await server.spreadAs('app', { web: 8, worker: 4 });
    expect(Object.values(countByNode(web)).sort()).toEqual([2, 3, 3]);
    expect(Object.values(countByNode(worker)).sort()).toEqual([1, 1, 2]);
    const reached = new Set();
    await until(async () => reached.add((await environmentOf(server, 'app')).DYNO).size === 8);
    await server.paas('ps:scale app web=3 worker=3');
  });

  // nodes:drain empties a node, the first server too, and loses no request.
  await losingNoRequest(async () => {
    await server.paas('nodes:drain node1');
    const { web, worker } = await server.spreadAs('app', { web: 3, worker: 3 });
    expect(countByNode([...web, ...worker])).not.toHaveProperty('node1');
    await server.paas(`nodes:drain ${addressOf(2)}`);
    expect(await server.nodes[0].containers('app')).toEqual([]);
    await expectFailure(server.ssh('nodes:drain node3'), 'the only node that is ready');
  });
  expect((await server.json('nodes')).map(({ state }) => state)).toEqual(['drained', 'drained', 'ready']);
  for (const node of ['node1', 'node2']) await server.paas(`nodes:resume ${node}`);

  // Config arrives as it was written, and shows in no docker inspect.
  await server.paas('config:import app', { input: JSON.stringify({ SECRET }) });
  expect((await environmentOf(server, 'app')).SECRET).toBe(SECRET);
  expect(countByNode((await server.spreadAs('app', { web: 3, worker: 3 })).web)).toEqual({
    node1: 1,
    node2: 1,
    node3: 1,
  });
  const everything = [
    await server.sh(
      'docker inspect $(docker service ls -q) $(docker service ps -q $(docker service ls -q)) $(docker secret ls -q)',
    ),
    ...(await Promise.all(
      [server, ...server.nodes].map((node) => node.sh('docker inspect $(docker ps -aq) $(docker images -q)')),
    )),
  ].join();
  expect(everything).toContain('paas.instance');
  for (const word of ['of two lines', 'redis://', 'working as']) expect(everything).not.toContain(word);

  // logs merges the nodes, keeps the last words of an old release, and follows.
  const lines = await server.paas('logs app worker --no-follow -n 1000');
  for (const index of [1, 2, 3]) expect(lines).toContain(`worker.${index} | working as worker.${index}`);
  // Swarm chose which of four workers to scale away, so the numbers of the three that the last release replaced vary.
  const lastChange = lines.trim().split('\n').slice(-6);
  expect(lastChange.filter((line) => line.endsWith('| leaving'))).toHaveLength(3);
  const following = server.ssh('logs app -n 0');
  onTestFinished(() => following.child.kill());
  await sleep(1000);
  await server.text('app', '/log?text=from-a-node');
  await following.printed('| from-a-node');
  following.child.kill();

  // A commit that crashes, or an image that a node cannot pull, leaves the old release serving.
  const before = await server.allContainers('app');
  const [node] = server.nodes;
  await losingNoRequest(async () => {
    await expectFailure(
      repo.tryChange({ version: 'three', 'probe.cjs': 'throw new Error("a typo")' }),
      'web exited at start with status 1',
      'Error: a typo',
    );
    await node.sh(
      `nft 'add table ip cut; add chain ip cut out { type filter hook output priority 0; }; add rule ip cut out tcp dport 5443 reject with tcp reset'`,
    );
    await expectFailure(
      repo.tryChange({ 'probe.cjs': fixture('probe.cjs') }),
      `node2 cannot pull the image of web from ${server.address}:5443`,
    );
    await node.sh('nft delete table ip cut');
  });
  expect(await server.text('app')).toBe('two');
  expect(await server.allContainers('app')).toEqual(before);
  expect(await server.services('app')).toHaveLength(3);

  // Its web processes sleep and wake there, while the workers go on.
  await server.paas('config:set app PAAS_IDLE=1s');
  await fallAsleep(server, 'app');
  await until(async () => (await server.allContainers('app')).every((name) => name.startsWith('worker')));
  expect(await server.allContainers('app')).toHaveLength(3);
  expect(await server.text('app', '/echo', ['-d', 'whole'])).toMatch(/"bytes":5/);
  await server.paas('config:unset app PAAS_IDLE');
  await server.spreadAs('app', { web: 3, worker: 3 });

  // Unsetting it brings the app back with no request lost, and leaves nothing on the cluster.
  const finishLastUpload = beginUpload();
  await losingNoRequest(async () => {
    await server.paas('config:unset app PAAS_CLUSTER');
    const { web } = await server.spreadAs('app', { web: 3, worker: 3 });
    expect(web.every(({ pid }) => pid)).toBe(true);
    await tidied(server, 'app');
  });
  expect(await finishLastUpload()).toMatch(/"bytes":4/);
  await until(
    async () =>
      !(await server.sh(
        'docker service ls -q; docker secret ls -q; docker network ls -q --filter label=paas.app',
      )),
  );
  await until(async () => (await server.shell('pgrep -u paas_app nginx')).status === 1);
  const lastLines = (await server.paas('logs app worker --no-follow -n 6')).split('\n');
  expect(lastLines.filter((line) => line.endsWith('| leaving'))).toHaveLength(3);
}, 1_800_000);
