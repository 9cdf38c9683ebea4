import type { App } from '../../../state/app.ts';
import { swarmName } from '../../../state/cluster.ts';
import { docker, type Versioned } from './docker.ts';

/** On all that paas makes in Docker. */
export const APP_LABEL = 'paas.app';
export const INSTANCE_LABEL = 'paas.instance';
export const CHANGED_LABEL = 'paas.changed';
export const RELAY_LABEL = 'paas.door';

/** Takes the place of Swarm's drain on the first server, whose relays must stay. */
export const DRAINED_LABEL = 'paas.drained';

export type Labels = Record<string, string | undefined>;

export interface ServiceSpec {
  Name: string;
  Labels: Labels;
  Mode: { Replicated: { Replicas: number } };
  TaskTemplate: { Placement: { Constraints: string[] } };
}

export interface SwarmTask {
  ID: string;
  ServiceID: string;
  NodeID?: string;
  Slot: number;
  CreatedAt: string;
  DesiredState: string;
  Spec: { ContainerSpec: { Labels?: Labels } };
  Status: {
    State: string;
    Timestamp: string;
    Err?: string;
    ContainerStatus?: { ExitCode: number; ContainerID: string };
  };
  NetworksAttachments?: { Addresses?: string[] }[];
}

export interface SwarmNode extends Versioned<{
  Availability: 'active' | 'pause' | 'drain';
  Labels?: Labels;
}> {
  Description?: { Hostname?: string };
  Status: { State: string; Addr?: string };
  ManagerStatus?: { Addr: string };
}

const ENDED = ['complete', 'shutdown', 'failed', 'rejected', 'remove', 'orphaned'];

export const hasEnded = ({ Status }: SwarmTask): boolean => ENDED.includes(Status.State);

export const labelOf = (task: SwarmTask, name: string): string | undefined =>
  task.Spec.ContainerSpec.Labels?.[name];

export const nameOf = ({ ID, Description }: SwarmNode): string => Description?.Hostname ?? ID;

export const addressOf = ({ ManagerStatus, Status }: SwarmNode): string =>
  ManagerStatus?.Addr.replace(/:\d+$/, '') ?? Status.Addr ?? '';

export const listNodes = (): Promise<SwarmNode[]> => docker('GET', '/nodes');

/** Without an app, those of all. */
export function listOf<Kind>(
  kind: 'services' | 'tasks' | 'secrets' | 'networks',
  app?: App,
): Promise<Kind[]> {
  return docker('GET', `/${kind}`, {
    query: { filters: { label: [app ? `${APP_LABEL}=${app.name}` : APP_LABEL] } },
  });
}

export const listSwarmServices = (app: App): Promise<Versioned<ServiceSpec>[]> => listOf('services', app);
export const listTasks = (app?: App): Promise<SwarmTask[]> => listOf('tasks', app);

const NANOSECONDS = 1e9;

export const nanoseconds = (seconds: number): number => Math.round(seconds * NANOSECONDS);

export const networkName = (app: App, id: string): string => swarmName(app, id);

/** What apps' processes and relays have in common. */
export function commonSpec(network: string, aliases: string[], task: object, constraints: string[]): object {
  return {
    // A virtual address needs IPVS, which some kernels lack.
    EndpointSpec: { Mode: 'dnsrr' },
    UpdateConfig: { Parallelism: 0, FailureAction: 'continue', Monitor: 1 },
    TaskTemplate: {
      ...task,
      Networks: [{ Target: network, Aliases: aliases }],
      RestartPolicy: { Condition: 'any', Delay: nanoseconds(2) },
      // The driver `local` of Docker 20.10 loses the end of a long line.
      LogDriver: { Name: 'json-file', Options: { 'max-size': '10m', 'max-file': '3' } },
      Placement: { Constraints: constraints },
    },
  };
}
