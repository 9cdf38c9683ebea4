import { existsSync } from 'node:fs';
import type { Change } from '../../deploy/change/change.ts';
import { replaceProcesses } from '../../deploy/flows/restart-stop-scale.ts';
import { changeApp } from '../../deploy/recovery/change-app.ts';
import { finishRetiring } from '../../deploy/rollout/retire.ts';
import { askForHost, inquire } from '../../host/spool/ask.ts';
import { type ClusterNode, Nodes } from '../../host/spool/cluster.ts';
import { PaasError, withHint } from '../../lib/errors.ts';
import { waitUntil } from '../../lib/system/wait.ts';
import { didYouMean } from '../../lib/text/suggest.ts';
import { type App, listApps, readAppState } from '../../state/app.ts';
import { requireCluster } from '../../state/cluster.ts';
import { type Host, typed } from '../../state/host.ts';
import { activeInstances, isWeb, readInstances } from '../../state/instances.ts';
import { liveRecord } from '../../state/releases.ts';
import { isBackend } from '../containers/plan/calls.ts';

const DRAIN_TIMEOUT_MS = 10 * 60_000;

type Asker = Pick<Change, 'access' | 'report'> & { host: Host };

export async function listNodes(host: Host): Promise<ClusterNode[]> {
  requireCluster(host);
  const nodes = await inquire(host, 'describe-nodes', Nodes);
  return nodes.sort(
    (one, other) =>
      Number(other.isFirst) - Number(one.isFirst) ||
      one.name.localeCompare(other.name, 'en', { numeric: true }),
  );
}

export function stateOf({ isUp, availability }: ClusterNode): 'ready' | 'down' | 'draining' | 'drained' {
  if (!isUp) return 'down';
  return ({ active: 'ready', pause: 'draining', drain: 'drained' } as const)[availability];
}

/** A machine that has left and joined again is there twice, so `prefer` says which is meant. */
async function findNode(host: Host, asked: string, prefer: 'up' | 'down' = 'up'): Promise<ClusterNode> {
  const nodes = await listNodes(host);
  const named = nodes.filter(({ id, name, address }) => [id, name, address].includes(asked));
  const isOneMachine = new Set(named.map(({ address }) => address)).size === 1;
  const node = isOneMachine && (named.find(({ isUp }) => isUp === (prefer === 'up')) ?? named[0]);
  if (node) return node;
  if (named.length > 0)
    throw new PaasError(
      `${named.length} nodes are named ${asked}`,
      `Name one by its address: ${named.map(({ address }) => address).join(', ')}`,
    );
  const names = nodes.map(({ name }) => name);
  throw new PaasError(
    `there is no node named ${JSON.stringify(asked)}`,
    `${didYouMean(asked, names)}The cluster has ${names.join(', ')}.`,
  );
}

const setNode = (
  host: Host,
  { id }: ClusterNode,
  to: ClusterNode['availability'] | 'removed',
): Promise<void> => askForHost(host, { do: 'set-node', node: id, to });

const appsOn = async (host: Host, { id }: ClusterNode): Promise<ClusterNode['processes']> =>
  (await listNodes(host)).find((node) => node.id === id)?.processes ?? {};

/** Swarm would end a process at once, so whatever takes requests is first replaced the usual way. */
async function moveRequests({ host, access, report }: Asker, node: ClusterNode, app: App): Promise<void> {
  await changeApp({ app, access, report, what: 'nodes:drain' }, async (change) => {
    const release = liveRecord(app, readAppState(app))?.release;
    const there = (await appsOn(host, node))[app.name] ?? [];
    const types = activeInstances(app)
      .filter(
        (instance) =>
          there.includes(instance.name) && release && (isWeb(instance) || isBackend(release, instance.type)),
      )
      .map(({ type }) => type);
    if (types.length > 0) {
      report.step(`Moving ${app.name} off ${node.name}`);
      await replaceProcesses(change, types);
    }
    // An earlier release may still be finishing its requests there.
    await finishRetiring(
      app,
      readInstances(app).filter(({ retired }) => retired),
    );
  });
}

async function drain(asker: Asker, node: ClusterNode): Promise<void> {
  const { host } = asker;
  const others = (await listNodes(host)).filter(
    (other) => other.id !== node.id && stateOf(other) === 'ready',
  );
  if (others.length === 0 && Object.keys(node.processes).length > 0)
    throw new PaasError(
      `${node.name} is the only node that is ready, so its processes could run nowhere`,
      'Add or resume another first.',
    );
  if (node.availability === 'active') await setNode(host, node, 'pause');
  try {
    // Any app on the cluster may be starting processes there just now.
    for (const app of listApps(host))
      if (node.isUp && existsSync(app.paths.onCluster)) await moveRequests(asker, node, app);
  } catch (error) {
    await setNode(host, node, node.availability === 'drain' ? 'drain' : 'active');
    throw withHint(error, `${node.name} is not drained, and goes on running what it has.`);
  }
  await setNode(host, node, 'drain');
  const isEmpty = async (): Promise<boolean> => Object.keys(await appsOn(host, node)).length === 0;
  if (!(await waitUntil(isEmpty, { timeoutMs: DRAIN_TIMEOUT_MS, pauseMs: 200 })))
    throw new PaasError(`${node.name} still has processes after 10 minutes`, `See: ${typed(host, 'nodes')}`);
}

export async function drainNode(asker: Asker, name: string): Promise<void> {
  const node = await findNode(asker.host, name);
  await drain(asker, node);
  asker.report.line(
    `${node.name} is drained.${node.isFirst ? ' It still has nginx, the add-ons, and all that is not on the cluster.' : ''}`,
  );
}

export async function resumeNode({ host, report }: Asker, name: string): Promise<void> {
  const node = await findNode(host, name);
  await setNode(host, node, 'active');
  report.line(
    `${node.name} takes processes again${node.isUp ? '' : ' once it is up'}. An app starts to use it at its next deploy or restart.`,
  );
}

export async function removeNode(asker: Asker, name: string): Promise<void> {
  const node = await findNode(asker.host, name, 'down');
  if (node.isFirst)
    throw new PaasError(
      `${node.name} is the first server`,
      'To end the cluster, run paas cluster:leave there as root.',
    );
  await drain(asker, node);
  await setNode(asker.host, node, 'removed');
  asker.report.line(
    `${node.name} is removed. To clear up the machine, run there as root: paas cluster:leave`,
  );
}
