import { inquire } from '../../../host/spool/ask.ts';
import { type SwarmService, SwarmServices, type Task } from '../../../host/spool/cluster.ts';
import type { ProcessStatus } from '../../../host/supervisor/supervisor.ts';
import type { App } from '../../../state/app.ts';
import { replicaName } from '../../../state/instances.ts';

const CRASHES = ['failed', 'complete', 'rejected'];

export const describeSwarmServices = (app: App): Promise<SwarmService[]> =>
  inquire(app, 'describe-services', SwarmServices);

export async function findSwarmService(app: App, name: string): Promise<SwarmService | undefined> {
  return (await describeSwarmServices(app)).find(({ instance }) => instance.name === name);
}

/** A task that ended with its node is no crash. */
const isCrash = ({ state }: Task): boolean => CRASHES.includes(state);

/** Those since the service was started or scaled. Only a task's creation has the time of this server's clock. */
export const crashesOf = ({ tasks, changedAt }: SwarmService): Task[] =>
  tasks.filter((task) => isCrash(task) && task.createdAt >= changedAt);

/** One for each process that should run. */
export const wantedTasks = ({ tasks }: SwarmService): Task[] => tasks.filter(({ isWanted }) => isWanted);

export function areAll(service: SwarmService, ...states: string[]): boolean {
  const there = wantedTasks(service).filter(({ state, isAlive }) => isAlive && states.includes(state));
  return there.length >= (service.instance.replicas ?? 0);
}

function endingOf({ exitCode, error, node }: Task): string {
  if (error.includes('unhealthy container')) return `a failed health check, on ${node}`;
  return exitCode !== null && (error === '' || error.includes('non-zero exit'))
    ? `status ${exitCode}`
    : `${error}, on ${node}`;
}

/** All of a service's processes as one. */
export function swarmServiceStatus(instance: string, service: SwarmService | undefined): ProcessStatus {
  const crashes = service ? crashesOf(service) : [];
  const last = crashes.at(-1);
  const ending = service?.tasks.some(({ isAlive }) => isAlive) ? 'stopping' : 'stopped';
  const state = !service || service.isStopping ? ending : 'running';
  return {
    instance,
    state,
    pid: null,
    startedAt: null,
    restarts: crashes.length,
    lastExit: last ? endingOf(last) : null,
  };
}

export interface Replica extends Omit<ProcessStatus, 'state'> {
  state: ProcessStatus['state'] | 'starting';
  node: string | null;
  container?: string;
}

/** Each of its processes. Swarm remembers the last few tries of each, and so the restarts stop at that. */
export function replicasOf(service: SwarmService): Replica[] {
  const { instance, tasks, isStopping } = service;
  const current = tasks.filter(({ isAlive, isWanted }) => (isStopping ? isAlive : isWanted));
  return current.map(({ index, state, node, container, changedAt }) => {
    const earlier = tasks.filter((task) => task.index === index && !task.isWanted);
    const last = earlier.at(-1);
    const waiting = last && isCrash(last) ? 'restarting' : 'starting';
    return {
      instance: replicaName(instance.name, index),
      state: isStopping ? 'stopping' : state === 'running' ? 'running' : waiting,
      pid: null,
      startedAt: state === 'running' ? changedAt : null,
      restarts: earlier.filter(isCrash).length,
      lastExit: last && isCrash(last) ? endingOf(last) : null,
      node,
      container,
    };
  });
}
