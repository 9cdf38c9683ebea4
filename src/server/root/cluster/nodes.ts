import type { ClusterNode } from '../../../host/spool/cluster.ts';
import { tryExec } from '../../../lib/system/exec.ts';
import { docker, unlessGone, updateSpec } from './docker.ts';
import {
  addressOf,
  APP_LABEL,
  DRAINED_LABEL,
  hasEnded,
  INSTANCE_LABEL,
  labelOf,
  listNodes,
  listTasks,
  nameOf,
  type SwarmNode,
} from './swarm.ts';

export async function describeNodes(): Promise<ClusterNode[]> {
  const [nodes, tasks] = await Promise.all([listNodes(), listTasks()]);
  return nodes.map((node) => {
    const { ID, Spec, Status, ManagerStatus } = node;
    const processes = new Map<string, string[]>();
    for (const task of Status.State === 'down' ? [] : tasks) {
      const [app = '', instance] = [labelOf(task, APP_LABEL), labelOf(task, INSTANCE_LABEL)];
      if (task.NodeID === ID && instance && !hasEnded(task))
        processes.set(app, [...(processes.get(app) ?? []), instance]);
    }
    return {
      id: ID,
      name: nameOf(node),
      address: addressOf(node),
      isFirst: Boolean(ManagerStatus),
      isUp: Status.State === 'ready',
      availability: Spec.Labels?.[DRAINED_LABEL] ? 'drain' : Spec.Availability,
      processes: Object.fromEntries(processes),
    };
  });
}

export async function setNode(id: string, to: ClusterNode['availability'] | 'removed'): Promise<void> {
  const path = `/nodes/${id}`;
  if (to === 'removed') return void (await docker('DELETE', path, { query: { force: 1 } }).catch(unlessGone));
  const keepsRelays = to === 'drain' && (await docker<SwarmNode>('GET', path)).ManagerStatus;
  await updateSpec<SwarmNode['Spec']>(path, (spec) => ({
    ...spec,
    Availability: keepsRelays ? 'active' : to,
    Labels: { ...spec.Labels, [DRAINED_LABEL]: keepsRelays ? 'true' : undefined },
  }));
}

export async function arePortsClosed(): Promise<boolean> {
  return (await tryExec(['nft', 'list', 'chain', 'inet', 'paas_cluster', 'input'])).stdout.includes('@nodes');
}
