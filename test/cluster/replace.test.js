import { expect, onTestFinished, test } from 'vitest';
import { ClusterServer, countByNode, NONE_LOST, underLoad } from '../support/cluster.js';
import { environmentOf } from '../support/containers.js';
import { succeeded } from '../support/shell.js';
import { expectFailure, probeApp, QUICK_WORKERS, useServer } from '../support/suite.js';

const lost = useServer(undefined, new ClusterServer());

test('a lost first server is replaced from a backup, and the nodes join the new one', async () => {
  const ENV = `${QUICK_WORKERS}PAAS_ADDONS=redis\n`;
  await lost.deploy('app', probeApp({ ENV, Procfile: 'web: node probe.cjs\nworker: sleep 1000\n' }));
  await lost.paas('config:set app PAAS_CLUSTER=true GREETING=hello');
  await lost.paas('ps:scale app web=3 worker=3');
  const redis = (server, words) => server.paas(`run app redis-cli --no-auth-warning -u $REDIS_URL ${words}`);
  await redis(lost, 'set kept yes');
  const { bytes: input } = await succeeded(lost.ssh('backup app'));

  // In place too, where the add-on gets another port while the app serves.
  expect(await underLoad(lost, 'app', () => lost.paas('restore app --confirm app', { input }))).toMatchObject(
    NONE_LOST,
  );
  expect(await lost.text('app', '/call?to=REDIS_URL&say=PING')).toContain('NOAUTH');
  await lost.powerOff();

  const server = new ClusterServer();
  onTestFinished(() => server.stop());
  await server.startBeside(lost, 4);
  expect((await succeeded(server.ssh('restore plain', { input }))).output).toContain(
    'this server has no cluster, so the app runs here',
  );
  await server.paas('destroy plain --purge --confirm plain');

  await server.sh(`paas cluster:init --address ${server.address}`);
  for (const node of lost.nodes) {
    await expectFailure(
      node.shell('paas cluster:join', { input: await server.sh('paas cluster:token') }),
      'is part of another cluster',
    );
    await node.sh('paas cluster:leave --force');
    await server.admit(node);
    expect(await node.containers('app')).toEqual([]);
  }
  await server.allReady();
  await server.paas('restore app', { input });
  const { web } = await server.spreadAs('app', { web: 3, worker: 3 });
  expect(countByNode(web)).toEqual({ node2: 1, node3: 1, node4: 1 });
  expect((await environmentOf(server, 'app')).GREETING).toBe('hello');
  expect(await redis(server, 'get kept')).toBe('yes\n');
  expect(await server.text('app', '/call?to=REDIS_URL&say=PING')).toContain('NOAUTH');
  await server.paas('doctor');
});
