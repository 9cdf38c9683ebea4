import * as v from 'valibot';
import type { SwarmService, SwarmServicePlan, Task } from '../../../host/spool/cluster.ts';
import type { App } from '../../../state/app.ts';
import {
  ClusterRegistryLogin,
  clusterRegistryOf,
  requireCluster,
  swarmName,
} from '../../../state/cluster.ts';
import { Instance } from '../../../state/instances.ts';
import { readState } from '../../../state/store.ts';
import { docker, unlessGone, updateSpec, type Versioned } from './docker.ts';
import { MAY_RUN, secretFiles, serviceLabels, serviceSpec } from './swarm-spec.ts';
import {
  addressOf,
  APP_LABEL,
  CHANGED_LABEL,
  hasEnded,
  INSTANCE_LABEL,
  listNodes,
  listOf,
  listSwarmServices,
  listTasks,
  nameOf,
  type ServiceSpec,
  type SwarmNode,
  type SwarmTask,
} from './swarm.ts';

/** No node has this. Unlike a service that is removed, one that can run nowhere still tells when its processes have ended, and what they logged. */
const NOWHERE = 'node.id==stopped';

function registryHeader({ host }: App): Record<string, string> {
  const login = {
    ...readState(host.paths.clusterRegistryLogin, ClusterRegistryLogin),
    serveraddress: clusterRegistryOf(requireCluster(host)),
  };
  const encoded = Buffer.from(JSON.stringify(login)).toString('base64');
  return { 'X-Registry-Auth': encoded.replaceAll('+', '-').replaceAll('/', '_') };
}

const isStopping = ({ TaskTemplate }: ServiceSpec): boolean =>
  TaskTemplate.Placement.Constraints.includes(NOWHERE);

const placed = (spec: ServiceSpec, Constraints: string[]): ServiceSpec => ({
  ...spec,
  TaskTemplate: { ...spec.TaskTemplate, Placement: { Constraints } },
});

const pathOf = (app: App, instance: string): string => `/services/${swarmName(app, instance)}`;

/** Those that no service has, which a creation that was cut short may also leave. */
export async function removeUnusedSecrets(app: App): Promise<void> {
  const [secrets, services] = await Promise.all([
    listOf<Versioned<{ Name: string }>>('secrets', app),
    listSwarmServices(app),
  ]);
  for (const { ID, Spec } of secrets)
    if (!services.some((service) => Spec.Name.startsWith(service.Spec.Name)))
      await docker('DELETE', `/secrets/${ID}`).catch(unlessGone);
}

async function create(app: App, network: string, service: SwarmServicePlan): Promise<void> {
  const secrets = [];
  for (const [index, { target, content }] of secretFiles(service).entries()) {
    const name = `${swarmName(app, service.instance.name)}${index}`;
    const body = { Name: name, Labels: { [APP_LABEL]: app.name }, Data: content.toString('base64') };
    secrets.push({
      id: (await docker<{ ID: string }>('POST', '/secrets/create', { body })).ID,
      name,
      target,
    });
  }
  await docker('POST', '/services/create', {
    body: serviceSpec(app, network, service, secrets),
    headers: registryHeader(app),
  });
}

/** An instance never changes but for its count, so one that exists is only brought to that. */
export async function startSwarmService(app: App, network: string, service: SwarmServicePlan): Promise<void> {
  const [existing] = await Promise.all([listSwarmServices(app), removeUnusedSecrets(app)]);
  const { instance } = service;
  const { Spec } = existing.find((one) => one.Spec.Name === swarmName(app, instance.name)) ?? {};
  const Mode = { Replicated: { Replicas: instance.replicas ?? 1 } };
  if (!Spec) await create(app, network, service);
  else if (isStopping(Spec) || Spec.Mode.Replicated.Replicas !== Mode.Replicated.Replicas)
    await updateSpec<ServiceSpec>(pathOf(app, instance.name), (spec) => ({
      ...placed(spec, MAY_RUN),
      Mode,
      Labels: serviceLabels(app, instance),
    }));
}

export async function stopSwarmServices(app: App, instances: string[]): Promise<void> {
  for (const instance of instances)
    await updateSpec<ServiceSpec>(pathOf(app, instance), (spec) => placed(spec, [NOWHERE])).catch(unlessGone);
}

export async function removeSwarmServices(app: App, instances: string[]): Promise<void> {
  for (const instance of instances) await docker('DELETE', pathOf(app, instance)).catch(unlessGone);
  await removeUnusedSecrets(app);
}

function describeTask(task: SwarmTask, node: SwarmNode | undefined): Task {
  const { Slot, Status, DesiredState, CreatedAt, NetworksAttachments } = task;
  return {
    index: Slot,
    node: node ? nameOf(node) : null,
    state: Status.State,
    // After a boot of the first server, the state of every node is unknown for a while.
    isAlive: Boolean(node) && node?.Status.State !== 'down' && !hasEnded(task),
    isWanted: ['ready', 'running'].includes(DesiredState),
    error: Status.Err ?? '',
    exitCode: hasEnded(task) ? (Status.ContainerStatus?.ExitCode ?? null) : null,
    address: NetworksAttachments?.[0]?.Addresses?.[0]?.split('/')[0] ?? null,
    container: task.Status.ContainerStatus?.ContainerID,
    nodeAddress: node && addressOf(node),
    createdAt: Date.parse(CreatedAt),
    changedAt: Date.parse(Status.Timestamp),
  };
}

export async function describeSwarmServices(app: App): Promise<SwarmService[]> {
  const [services, tasks, nodes] = await Promise.all([listSwarmServices(app), listTasks(app), listNodes()]);
  return services.flatMap(({ ID, Spec }) => {
    const record = Spec.Labels[INSTANCE_LABEL];
    if (!record) return [];
    return {
      instance: v.parse(Instance, JSON.parse(record)),
      isStopping: isStopping(Spec),
      changedAt: Number(Spec.Labels[CHANGED_LABEL]),
      tasks: tasks
        .filter(({ ServiceID }) => ServiceID === ID)
        .map((task) =>
          describeTask(
            task,
            nodes.find((node) => node.ID === task.NodeID),
          ),
        )
        .sort((one, other) => one.index - other.index || one.createdAt - other.createdAt),
    };
  });
}
