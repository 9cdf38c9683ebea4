import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Attempt } from '../../../deploy/change/attempt.ts';
import type { Change } from '../../../deploy/change/change.ts';
import type { Outcome } from '../../../deploy/interfaces/process-row.ts';
import type { Broken, HttpRequest, Mistake, OneOff, Runner } from '../../../deploy/interfaces/runner.ts';
import { type ParsedRelease, settingsOf } from '../../../deploy/plan/environment.ts';
import { PROBE_PORT } from '../../../deploy/plan/formation.ts';
import { mountsOf } from '../../../deploy/plan/address.ts';
import { probeHeaders } from '../../../deploy/plan/routing.ts';
import type { Settings } from '../../../env/settings.ts';
import { ask } from '../../../host/spool/ask.ts';
import type { Task } from '../../../host/spool/cluster.ts';
import type { ProcessStatus } from '../../../host/supervisor/supervisor.ts';
import { canLimitCpu } from '../../../lib/system/container-tools.ts';
import { httpStatus } from '../../../lib/system/sockets.ts';
import { listed } from '../../../lib/text/format.ts';
import type { App, AppState, DataLocation } from '../../../state/app.ts';
import type { HealthCheck } from '../../../state/containers.ts';
import {
  type Instance,
  isOnCluster,
  isOnServer,
  isWeb,
  type Process,
  without,
} from '../../../state/instances.ts';
import type { Variables } from '../../../state/names.ts';
import { readPorts } from '../../../state/ports.ts';
import { isWebOnCluster, type Release } from '../../../state/releases.ts';
import { waitUntilPlaced } from '../placing.ts';
import { planClusterContainer, planSwarmService } from '../plan/swarm-service.ts';
import { claimNetwork, clusterHosts, clusterInstances } from './relay-plan.ts';
import { areAll, findSwarmService, wantedTasks } from './tasks.ts';

const LOOPBACK = '127.0.0.1';
const ANSWER_TIMEOUT_MS = 10_000;
const PAUSE_MS = 30;
const STARTING_MS = 2000;

/** One that waits for its check stays in `starting`. Asking any other this early would cost a second, until ARP tries again. */
const isWorthAsking = ({ state, changedAt }: Task): boolean =>
  state === 'running' || (state === 'starting' && Math.abs(Date.now() - changedAt) > STARTING_MS);

/** A process type is a service of Swarm. What runs once, and what has volumes, is left to the runner of this server. */
class ClusterRunner implements Runner {
  constructor(
    private readonly app: App,
    private readonly release: Release,
    private readonly here: Runner,
  ) {}

  address(settings: Settings): string {
    return isWebOnCluster(this.release) ? LOOPBACK : this.here.address(settings);
  }

  flushBuild(): Promise<unknown> {
    return this.here.flushBuild();
  }

  async publish(attempt: Attempt, state: AppState, parsed: ParsedRelease): Promise<void> {
    await (await import('../images/publish.ts')).publishImages(attempt, state, parsed);
  }

  listensOn(instance: Process): number {
    return planClusterContainer(this.app, this.release, instance).port;
  }

  waitUntilPlaced(change: Change, instances: Instance[], settings: Settings): Promise<void> {
    return waitUntilPlaced(change, settings, instances);
  }

  async start(instances: Instance[], settings: Settings, data: DataLocation): Promise<void> {
    const { app, release } = this;
    const placed = instances.filter(isOnCluster);
    if (placed.length < instances.length) await this.here.start(without(instances, placed), settings, data);
    const { hasRelays, openRelays } = await import('./relays.ts');
    // A relay that is open takes its new config long before a container has started. A Compose service may need a new one.
    const canFollow = !release.services && hasRelays(app);
    if (clusterInstances(app).length > 0 && !canFollow) await openRelays(app, settings);
    const parsed = { release, settings: canLimitCpu() ? settings : { ...settings, PAAS_CPU_MAX: undefined } };
    for (const instance of placed)
      await ask(app, {
        do: 'start-service',
        network: claimNetwork(app),
        service: planSwarmService(app, parsed, instance),
      });
    if (canFollow) await openRelays(app, settings);
  }

  prepareCron(job: OneOff, data: DataLocation): Promise<void> {
    return this.here.prepareCron(this.withHosts(job), data);
  }

  runToEnd(job: OneOff, change: Change): Promise<number> {
    return this.here.runToEnd(this.withHosts(job), change);
  }

  runAttached(job: OneOff): Promise<number> {
    return this.here.runAttached(this.withHosts(job));
  }

  async findBroken(instances: Instance[]): Promise<Broken[]> {
    return (await this.here.findBroken?.(instances.filter(isOnServer))) ?? [];
  }

  async repair(): Promise<void> {
    await this.here.repair?.();
  }

  foreignPorts(): number[] {
    return this.here.foreignPorts();
  }

  /** A relay accepts a connection whether or not anything is behind it, so only an answer counts. */
  async unreachable(
    instance: Instance,
    settings: Settings,
    headers: Variables,
  ): Promise<Mistake | undefined> {
    if (isOnServer(instance)) return this.here.unreachable(instance, settings, headers);
    const timeoutMs = Math.min(ANSWER_TIMEOUT_MS, settings.PAAS_HEALTH_TIMEOUT * 1000);
    const answers = await this.askEach(instance, {
      path: settings.PAAS_HEALTH_PATH ?? '/',
      headers,
      timeoutMs,
    });
    const silent = answers.filter(({ status }) => !status);
    if (silent.length === 0) return undefined;
    await sleep(PAUSE_MS);
    const nodes = [...new Set(silent.flatMap(({ task }) => task?.node ?? []))];
    return {
      cause: `did not answer on port ${instance.listensOn}${nodes.length > 0 ? ` on ${listed(nodes)}` : ''}`,
      hint: [
        silent.length === answers.length &&
          'On the cluster it must speak HTTP on $PORT at 0.0.0.0, and PAAS_CONTAINER_PORT names another port.',
        !nodes.includes(hostname()) && 'See that UDP ports 4789 and 7946 are open between the machines.',
      ]
        .filter(Boolean)
        .join(' '),
    };
  }

  async answer(instance: Instance, settings: Settings, request: HttpRequest): Promise<number | undefined> {
    if (isOnServer(instance)) return this.here.answer(instance, settings, request);
    const worst = Math.max(
      ...(await this.askEach(instance, request)).map(({ status }) => status ?? Infinity),
    );
    if (worst >= 400) return Number.isFinite(worst) ? worst : undefined;
    return (await this.hasPassedChecks(instance))
      ? httpStatus({ host: LOOPBACK, port: instance.port, ...request })
      : undefined;
  }

  async misplaced(
    instance: Instance,
    statuses: ProcessStatus[],
    settings: Settings,
  ): Promise<Mistake | undefined> {
    return isOnCluster(instance) ? undefined : this.here.misplaced(instance, statuses, settings);
  }

  async otherHttpPort(instance: Instance): Promise<number | undefined> {
    return isOnServer(instance) ? this.here.otherHttpPort?.(instance) : undefined;
  }

  async doubtAbout(instance: Instance, headers: Variables): Promise<string | undefined> {
    return this.here.doubtAbout?.(instance, headers);
  }

  outcomeOf(instance: Pick<Instance, 'type' | 'index' | 'release'>): Outcome | undefined {
    return this.here.outcomeOf?.(instance);
  }

  isYetToListen(instance: Instance, status: ProcessStatus | undefined): boolean {
    return isOnServer(instance) && this.here.isYetToListen(instance, status);
  }

  checkOf(instance: Process): HealthCheck | null {
    return this.here.checkOf(instance);
  }

  /** Docker runs the check on each node. The last word has the way that requests will take. */
  async failedCheck(instance: Instance, data: DataLocation): Promise<string | undefined> {
    if (isOnServer(instance)) return this.here.failedCheck(instance, data);
    if (!(await this.hasPassedChecks(instance))) return 'its health check has not passed';
    if (!isWeb(instance)) return undefined;
    const request = {
      path: '/',
      headers: probeHeaders({ mounts: mountsOf(this.app, settingsOf(this.release)), httpsOnly: false }),
      timeoutMs: ANSWER_TIMEOUT_MS,
    };
    return (await httpStatus({ host: LOOPBACK, port: instance.port, ...request }))
      ? undefined
      : "Docker's DNS does not know it";
  }

  private withHosts(job: OneOff): OneOff {
    return this.release.services ? { ...job, hosts: clusterHosts(this.app) } : job;
  }

  private async hasPassedChecks({ name }: Instance): Promise<boolean> {
    const service = await findSwarmService(this.app, name);
    return Boolean(service && areAll(service, 'running'));
  }

  /** One answer for each process that should run. */
  private async askEach(
    instance: Instance,
    request: HttpRequest,
  ): Promise<{ task?: Task; status?: number }[]> {
    const service = await findSwarmService(this.app, instance.name);
    const tasks = service ? wantedTasks(service) : [];
    const [relay, port] = [readPorts(this.app)[PROBE_PORT] ?? 0, instance.listensOn];
    return Promise.all(
      Array.from({ length: instance.replicas ?? 0 }, async (_, index) => {
        const task = tasks[index];
        if (!task?.address || !isWorthAsking(task)) return { task };
        const preface = `PROXY TCP4 ${LOOPBACK} ${task.address} 1 ${port}\r\n`;
        return { task, status: await httpStatus({ host: LOOPBACK, port: relay, preface, ...request }) };
      }),
    );
  }
}

export const onCluster = (app: App, release: Release, chosen: Runner): Runner =>
  release.cluster ? new ClusterRunner(app, release, chosen) : chosen;
