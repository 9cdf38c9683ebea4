import { existsSync } from 'node:fs';
import { PaasError } from '../../../lib/errors.ts';
import { listed } from '../../../lib/text/format.ts';
import { Reporter } from '../../../lib/text/reporter.ts';
import { docker } from '../../../server/root/cluster/docker.ts';
import { describeNodes } from '../../../server/root/cluster/nodes.ts';
import { APP_LABEL } from '../../../server/root/cluster/swarm.ts';
import { assertRootWithSystemd } from '../../../server/setup/setup.ts';
import { saveForApply } from '../../../server/setup/units.ts';
import { type App, listApps, readAppState } from '../../../state/app.ts';
import { findHost, type Host, typed } from '../../../state/host.ts';
import { SERVER_ROOT } from '../../../state/paths.ts';
import { liveRecord } from '../../../state/releases.ts';
import { dismantleNode, readMembership } from './node.ts';
import { removeRegistry } from './registry.ts';

/** With the first server gone, Docker here cannot know what is still wanted. */
async function assertNothingRunsHere(): Promise<void> {
  const containers = await docker<unknown[]>('GET', '/containers/json', {
    query: { filters: { label: [APP_LABEL] } },
  }).catch(() => []);
  if (containers.length === 0) return;
  throw new PaasError(
    'processes of apps run on this node, and their requests would be lost',
    'First run nodes:drain for it. If the first server is lost, add --force.',
  );
}

async function assertUnused(host: Host, force: boolean): Promise<void> {
  const isThere = (app: App): boolean => {
    const state = readAppState(app);
    return Boolean(liveRecord(app, state)?.release.cluster) && !(force && state.stopped);
  };
  const names = listApps(host)
    .filter(isThere)
    .map(({ name }) => name);
  if (names.length > 0)
    throw new PaasError(
      `the cluster still has ${listed(names)}`,
      `Bring each back first, and start one that is stopped: ${typed(host, `config:set ${names[0]} PAAS_CLUSTER=false`)}`,
    );
  const ending = force ? undefined : listApps(host).find(({ paths }) => existsSync(paths.onCluster));
  if (ending)
    throw new PaasError(
      `the last processes of ${ending.name} on the cluster are still ending`,
      'Try again in a moment.',
    );
  const others = force ? [] : (await describeNodes()).filter(({ isFirst }) => !isFirst);
  if (others.length > 0)
    throw new PaasError(
      `the cluster still has the nodes ${listed(others.map(({ name }) => name))}`,
      'Run nodes:remove for each, or add --force.',
    );
}

export async function leaveCluster(force: boolean): Promise<void> {
  assertRootWithSystemd('cluster:leave');
  const report = new Reporter();
  const [membership, host] = [readMembership(), findHost(SERVER_ROOT)];
  if (!membership && !host?.cluster) return report.line('This machine is part of no cluster.');
  if (host?.cluster) await assertUnused(host, force);
  else if (!force) await assertNothingRunsHere();

  const isFirst = !membership || membership.address === membership.first;
  if (host && isFirst) {
    await saveForApply({ ...host, cluster: undefined });
    await removeRegistry(host);
  }
  if (membership) await dismantleNode(membership);
  report.line(
    isFirst
      ? 'This server has no cluster any more.'
      : 'This machine has left the cluster. If nodes still lists it, run nodes:remove.',
  );
}
