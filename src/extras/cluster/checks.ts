import { runningChange } from '../../deploy/change/change.ts';
import { statusOf } from '../../deploy/runners/processes.ts';
import { askForHost } from '../../host/spool/ask.ts';
import { asFault, type Check, type Fault } from '../../server/doctor/finding.ts';
import { unitFaults } from '../../server/doctor/units.ts';
import { type App, listApps } from '../../state/app.ts';
import { SWARM_PORT } from '../../state/cluster.ts';
import { type Host, typed } from '../../state/host.ts';
import { activeInstances, isOnCluster, OUTER_RELAY } from '../../state/instances.ts';
import { callRegistry, registryAccess } from './images/registry-client.ts';
import { listNodes, stateOf } from './nodes.ts';
import { describeRelays } from './run/relays.ts';
import { describeSwarmServices, wantedTasks } from './run/tasks.ts';

async function nodeFaults(host: Host): Promise<Fault[]> {
  const nodes = await listNodes(host);
  const faults = nodes.flatMap((node): Fault[] => {
    const [state, resume] = [stateOf(node), `Run: ${typed(host, `nodes:resume ${node.name}`)}`];
    if (state === 'ready') return [];
    const problem = `${node.name} (${node.address}) is ${state}`;
    if (state !== 'down') return [{ problem, fix: resume, isNote: true }];
    const fix = `See that it runs, with Docker, and reaches port ${SWARM_PORT} here. If it is gone for good: ${typed(host, `nodes:remove ${node.name}`)}`;
    return [{ problem, fix, isNote: node.availability === 'drain' }];
  });
  return [...faults, ...(await unitFaults(host, ['docker.service'], 'is-enabled'))];
}

/** With the password it must answer, and without it must not. */
async function registryFaults(host: Host): Promise<Fault[]> {
  const access = registryAccess(host);
  const fix = `As root, run: paas cluster:init --address ${access.address}`;
  const statuses = await Promise.all(
    [access, { ...access, login: undefined }].map(
      async (one) => (await callRegistry(one, 'GET', '/v2/')).status,
    ),
  );
  if (statuses[0] !== 200) return [{ problem: `the registry answers ${statuses[0]} to its password`, fix }];
  if (statuses[1] !== 401) return [{ problem: 'the registry asks for no password', fix }];
  return unitFaults(host, ['paas-registry.service'], 'is-enabled');
}

async function appFaults(app: App): Promise<Fault[]> {
  const instances = activeInstances(app).filter(isOnCluster);
  if (instances.length === 0 || runningChange(app)) return [];
  const [services, relays, [outer]] = await Promise.all([
    describeSwarmServices(app),
    describeRelays(app),
    statusOf(app, [{ name: OUTER_RELAY }]),
  ]);
  const faults = services.flatMap((service): Fault[] => {
    const { instance, tasks, isStopping } = service;
    const running = wantedTasks(service).filter(
      ({ state, isAlive }) => isAlive && state === 'running',
    ).length;
    if (isStopping || running >= (instance.replicas ?? 0)) return [];
    const { node, error } = tasks.findLast((task) => task.error) ?? {};
    const problem = `${app.name} has ${running} of ${instance.replicas} ${instance.type} processes${error ? `; ${node ?? 'Swarm'} says: ${error}` : ''}`;
    return [{ problem, fix: `See: ${typed(app.host, `ps ${app.name}`)}` }];
  });
  const isOpen = outer?.state === 'running' && relays.length > 0 && relays.every(({ isUp }) => isUp);
  return [
    ...faults,
    ...(isOpen
      ? []
      : [
          {
            problem: `nginx has no way to ${app.name} on the cluster`,
            fix: `Run: ${typed(app.host, `start ${app.name}`)}`,
          },
        ]),
  ];
}

export function clusterChecks(host: Host): Check[] {
  if (!host.cluster) return [];
  const repair = `As root, run: paas cluster:init --address ${host.cluster.address}`;
  return [
    { name: 'nodes', find: () => nodeFaults(host) },
    { name: 'registry', find: () => registryFaults(host) },
    {
      name: 'cluster firewall',
      find: () =>
        askForHost(host, { do: 'check-cluster-firewall' }).then(
          () => [],
          (error) => [asFault(error, repair)],
        ),
    },
    { name: 'cluster apps', find: async () => (await Promise.all(listApps(host).map(appFaults))).flat() },
  ];
}
