import { connect } from 'node:net';
import { hostname } from 'node:os';
import { PaasError, withHint } from '../../../lib/errors.ts';
import { flushDisk } from '../../../lib/system/disk.ts';
import { Reporter } from '../../../lib/text/reporter.ts';
import { docker, swarmInfo } from '../../../server/root/cluster/docker.ts';
import { REGISTRY_PORT, SWARM_PORT } from '../../../state/cluster.ts';
import { callRegistry } from '../images/registry-client.ts';
import { assertInNoOtherSwarm, dismantleNode, prepareNode, readMembership } from './node.ts';
import { readToken } from './token.ts';

const CONNECT_TIMEOUT_MS = 10_000;

/** This machine's address, as the first server sees it. */
function addressTowards(first: string): Promise<string> {
  return new Promise((resolve, reject) => {
    const socket = connect({ host: first, port: SWARM_PORT, timeout: CONNECT_TIMEOUT_MS }, () => {
      resolve(socket.localAddress ?? '');
      socket.destroy();
    });
    socket.on('timeout', () => socket.destroy(new Error('there is no answer')));
    socket.on('error', ({ message }) =>
      reject(
        new PaasError(
          `cannot reach the first server at ${first}, port ${SWARM_PORT}: ${message}`,
          `Between the machines, TCP ports ${SWARM_PORT}, ${REGISTRY_PORT} and 7946 and UDP ports 4789 and 7946 must be open.`,
        ),
      ),
    );
  });
}

export async function joinCluster(token: string): Promise<void> {
  const report = new Reporter();
  const { address: first, secret, certificate, architecture } = readToken(token);
  if (architecture !== process.arch)
    throw new PaasError(`the first server builds for ${architecture}, and this machine is ${process.arch}`);
  const earlier = readMembership();
  if (earlier && earlier.address === earlier.first)
    throw new PaasError(
      'this machine is the first server of a cluster',
      'Run cluster:join on the machine that is to be added.',
    );
  if (earlier && earlier.certificate !== certificate)
    throw new PaasError(
      `this machine is part of another cluster, at ${earlier.first}`,
      'First run: paas cluster:leave',
    );
  await assertInNoOtherSwarm();
  const address = await addressTowards(first);
  await callRegistry({ address: first, certificate }, 'GET', '/v2/');

  report.step(`Joining the cluster at ${first}`);
  await prepareNode({ address, first, certificate }, report);
  const { LocalNodeState } = await swarmInfo();
  // Docker here is never told that its node was removed.
  if (LocalNodeState === 'active')
    return report.line(
      'This machine has joined before. If nodes does not list it, run paas cluster:leave, and join again.',
    );
  // An earlier try was cut short.
  if (LocalNodeState !== 'inactive') await docker('POST', '/swarm/leave', { query: { force: 1 } });
  const body = {
    ListenAddr: `0.0.0.0:${SWARM_PORT}`,
    AdvertiseAddr: address,
    RemoteAddrs: [`${first}:${SWARM_PORT}`],
    JoinToken: secret,
  };
  await docker('POST', '/swarm/join', { body, timeoutMs: 60_000 }).catch(async (error: unknown) => {
    const membership = readMembership();
    if (membership) await dismantleNode(membership);
    throw withHint(error, 'See that the token is the present one, and that the two clocks agree.');
  });
  await flushDisk('/var/lib/docker');
  report.step(
    `${hostname()} is a node of the cluster, at ${address}. An app starts to use it at its next deploy or restart.`,
  );
}
