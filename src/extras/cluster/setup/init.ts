import { readFileSync } from 'node:fs';
import { PaasError } from '../../../lib/errors.ts';
import { patience, waitUntil } from '../../../lib/system/wait.ts';
import { Reporter } from '../../../lib/text/reporter.ts';
import { docker, swarmInfo, updateSpec } from '../../../server/root/cluster/docker.ts';
import { describeNodes } from '../../../server/root/cluster/nodes.ts';
import { assertRootWithSystemd } from '../../../server/setup/setup.ts';
import { saveForApply } from '../../../server/setup/units.ts';
import { appNamed } from '../../../state/app.ts';
import { SWARM_PORT } from '../../../state/cluster.ts';
import { loadHost } from '../../../state/host.ts';
import { SERVER_ROOT } from '../../../state/paths.ts';
import { installPodman } from '../../containers/setup.ts';
import { registryAccess, Repository } from '../images/registry-client.ts';
import { APP_NETWORK_BITS, freePool, interfaceOf, mtuOf } from './network.ts';
import { assertInNoOtherSwarm, prepareNode, readMembership } from './node.ts';
import { installRegistryPackages, setUpRegistry } from './registry.ts';
import { writeToken } from './token.ts';

async function startSwarm(address: string): Promise<void> {
  if ((await swarmInfo()).LocalNodeState === 'inactive') {
    const pool = freePool(readFileSync('/proc/net/route', 'utf8'));
    const body = {
      ListenAddr: `0.0.0.0:${SWARM_PORT}`,
      AdvertiseAddr: address,
      DefaultAddrPool: [pool],
      SubnetSize: APP_NETWORK_BITS,
    };
    await docker('POST', '/swarm/init', { body });
  }
  const isReady = async (): Promise<boolean> =>
    (await describeNodes().catch(() => [])).some(({ isFirst, isUp }) => isFirst && isUp);
  if (!(await waitUntil(isReady, { timeoutMs: patience(60_000), pauseMs: 100 })))
    throw new PaasError('the swarm does not start', 'See why: journalctl -u docker');
}

/** Makes this server the first of a cluster. Every step can be repeated. */
export async function initCluster(address: string): Promise<void> {
  assertRootWithSystemd('cluster:init');
  const report = new Reporter();
  const host = loadHost(SERVER_ROOT);
  const mtu = mtuOf(interfaceOf(address));
  const earlier = readMembership();
  if (earlier && earlier.first !== address)
    throw new PaasError(
      `this machine is already part of the cluster at ${earlier.first}`,
      'To start afresh, first run: paas cluster:leave',
    );
  await assertInNoOtherSwarm();

  await installPodman(report);
  await installRegistryPackages(host, report);
  report.step('Starting the registry and Docker');
  const certificate = await setUpRegistry(host, address);
  await prepareNode({ address, first: address, certificate }, report);
  await startSwarm(address);
  const next = { ...host, containers: true, cluster: { address, mtu } };
  const answers = (): Promise<unknown> => new Repository(appNamed(next, 'paas')).digests();
  if (!(await waitUntil(() => answers().then(Boolean, () => false), { timeoutMs: patience(10_000) })))
    await answers();
  await saveForApply(next);

  report.step(`The cluster is ready at ${address}. To add a machine that has the paas package, run:`);
  report.line(`ssh root@${address} paas cluster:token | ssh root@MACHINE paas cluster:join`);
}

export async function clusterToken(renew: boolean): Promise<string> {
  assertRootWithSystemd('cluster:token');
  const { address, certificate } = registryAccess(loadHost(SERVER_ROOT));
  if (renew) await updateSpec('/swarm', (spec) => spec, { query: { rotateWorkerToken: 'true' } });
  const { JoinTokens } = await docker<{ JoinTokens: { Worker: string } }>('GET', '/swarm');
  return writeToken({ address, certificate, secret: JoinTokens.Worker, architecture: process.arch });
}
