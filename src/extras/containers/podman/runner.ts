import { setTimeout as sleep } from 'node:timers/promises';
import { runOnOurStdio } from '../../../deploy/as-app/attached.ts';
import { type Invocation, onData, writeLaunchScript } from '../../../deploy/as-app/launch-script.ts';
import { runJob } from '../../../deploy/as-app/lifeline.ts';
import { jobPort, portsOfOthers } from '../../../deploy/as-app/ports.ts';
import { type Change, runningChange } from '../../../deploy/change/change.ts';
import type { Outcome } from '../../../deploy/interfaces/process-row.ts';
import type { Broken, HttpRequest, Mistake, OneOff, Runner } from '../../../deploy/interfaces/runner.ts';
import { portUse } from '../../../deploy/plan/formation.ts';
import { unitSettings } from '../../../deploy/plan/unit-settings.ts';
import type { Settings } from '../../../env/settings.ts';
import { ask } from '../../../host/spool/ask.ts';
import { supervisorOf } from '../../../host/supervisor/index.ts';
import type { ProcessStatus } from '../../../host/supervisor/supervisor.ts';
import { PaasError } from '../../../lib/errors.ts';
import { tryExec } from '../../../lib/system/exec.ts';
import { httpHead, httpStatus } from '../../../lib/system/sockets.ts';
import { patience, waitUntil } from '../../../lib/system/wait.ts';
import type { Write } from '../../../lib/text/reporter.ts';
import { coloursOnly } from '../../../lib/text/terminal.ts';
import { type App, type DataLocation, readAppState, withOwnData } from '../../../state/app.ts';
import type { HealthCheck } from '../../../state/containers.ts';
import {
  activeInstances,
  cronInstance,
  type Instance,
  isWeb,
  namesOf,
  type Process,
} from '../../../state/instances.ts';
import type { Variables } from '../../../state/names.ts';
import { liveRecord, type Release } from '../../../state/releases.ts';
import { isBackend } from '../plan/calls.ts';
import { type Container, otherWebPorts, planContainer } from '../plan/container.ts';
import { shellWords } from '../plan/entrypoint.ts';
import { serviceAddress } from '../plan/network.ts';
import { portRank } from '../plan/ports.ts';
import { stoppingLast } from '../plan/services.ts';
import { ensureEngine, type PodmanCall, podmanCommand, podmanInvocation, stopEngine } from './engine.ts';
import { findBroken, lostByNetwork } from './helpers.ts';
import { claimEngine } from './idle.ts';
import { isDone, isOpenToOthers, jobOf, listenersBelow, outcomeOf, processInside } from './inside.ts';
import { readyMounts } from './mounts.ts';
import networkScript from './network.sh?raw';
import { type Placing, runCall } from './run-call.ts';
import { syncImages } from './store.ts';

const LOOPBACK = '127.0.0.1';
const ANSWER_TIMEOUT_MS = 10_000;
const REDIRECT_TIMEOUT_MS = 2000;
const START_TIMEOUT_MS = 70_000;

let jobsRun = 0;

/** A process is a container of rootless podman, on this machine. */
class ContainerRunner implements Runner {
  constructor(
    private readonly app: App,
    private readonly release: Release,
  ) {}

  address(): string {
    return LOOPBACK;
  }

  flushBuild(): Promise<unknown> {
    return syncImages(this.app);
  }

  async start(instances: Instance[], settings: Settings, data: DataLocation): Promise<void> {
    const { app, release } = this;
    await ensureEngine(app);
    const on = { app, data };
    await readyMounts(
      on,
      release,
      instances.map((instance) => this.containerOf(instance)),
    );
    for (const instance of instances) {
      const container = this.containerOf(instance);
      const drainSeconds = Math.min(settings.PAAS_DRAIN_TIMEOUT, settings.PAAS_STOP_TIMEOUT / 2);
      const call = runCall(on, release, container, {
        name: portUse(instance),
        published: isWeb(instance) ? instance.port : undefined,
        forwards: instance.forwards,
        address: release.services && !instance.owner ? serviceAddress(instance.port) : undefined,
        owner: instance.owner?.container,
        front: instance.front ? { address: serviceAddress(instance.front), drainSeconds } : undefined,
        job: container.service.restart && jobOf(instance),
      });
      writeLaunchScript(app, instance.name, onData(on, podmanInvocation(app, call)));
    }
    const unit = { ...unitSettings(settings, true), backing: stoppingLast(release) };
    await ask(app, { do: 'start', instances: namesOf(instances), unit });
    // A worker counts as up if it keeps running, and so would a podman that has yet to start it.
    const workers = (): string[] => namesOf(instances.filter((one) => !isWeb(one) && !isDone(app, one)));
    const haveBegun = async (): Promise<boolean> =>
      (await supervisorOf(app.host).status(app, workers())).every(
        ({ pid, restarts, state }) => restarts > 0 || state === 'restarting' || processInside(pid),
      );
    if (workers().length > 0)
      await waitUntil(haveBegun, { timeoutMs: patience(START_TIMEOUT_MS), pauseMs: 50 });
  }

  async prepareCron(job: OneOff, data: DataLocation): Promise<void> {
    const name = cronInstance(job.type);
    writeLaunchScript(
      this.app,
      name,
      await this.invocation(await this.readyFor(job, data), data, { name, hosts: job.hosts }),
    );
  }

  async runToEnd(job: OneOff, change: Change): Promise<number> {
    const invocation = await this.invocation(await this.readyFor(job, change.data), change.data, {
      name: jobName(),
      hosts: job.hosts,
    });
    return runJob(this.app, 'image-task', invocation, change.report.write, change.signal);
  }

  async runAttached(job: OneOff): Promise<number> {
    const { app, data } = withOwnData(this.app);
    await claimEngine(app);
    const container = await this.readyFor(job, data, false);
    const stdio = process.stdin.isTTY && process.stdout.isTTY ? 'terminal' : 'pipes';
    if (process.env.TERM) container.environment.TERM ??= process.env.TERM;
    const running =
      container.service.isExclusive &&
      activeInstances(app).find((one) => one.type === container.service.name && !isDone(app, one));
    if (!running)
      return runOnOurStdio(
        app,
        'image-task',
        await this.invocation(container, data, { name: jobName(), hosts: job.hosts, stdio }),
      );

    // A second container would have its volume open too.
    if (!job.command.trim())
      throw new PaasError(
        `${running.type} has a volume, and so never runs twice`,
        'Name a command to run in the one that runs.',
      );
    await ensureEngine(app);
    const options = ['--interactive', ...(stdio === 'terminal' ? ['--tty'] : [])];
    const argv = shellWords(container.image, job.command);
    const invocation = podmanInvocation(app, {
      call: ['call_podman', 'exec', ...options, portUse(running), ...argv],
    });
    return runOnOurStdio(app, 'image-task', invocation);
  }

  findBroken(instances: Instance[]): Promise<Broken[]> {
    return findBroken(this.app, this.release, instances);
  }

  async repair(): Promise<void> {
    if (await lostByNetwork(this.app)) await stopEngine(this.app);
  }

  foreignPorts(): number[] {
    return portsOfOthers(this.app);
  }

  /** podman's forwarder accepts a connection whether or not anything is behind it, so only an answer counts. */
  async unreachable(
    instance: Instance,
    settings: Settings,
    headers: Variables,
  ): Promise<Mistake | undefined> {
    const path = settings.PAAS_HEALTH_PATH ?? '/';
    const timeoutMs = Math.min(ANSWER_TIMEOUT_MS, settings.PAAS_HEALTH_TIMEOUT * 1000);
    if (await httpStatus({ host: LOOPBACK, port: instance.port, path, headers, timeoutMs })) return undefined;
    await sleep(10);
    return {
      cause: `did not answer on the container's port ${this.containerOf(instance).port}`,
      hint: 'It must speak HTTP there, and PAAS_CONTAINER_PORT names another port.',
    };
  }

  answer({ port }: Instance, _: Settings, request: HttpRequest): Promise<number | undefined> {
    return httpStatus({ host: LOOPBACK, port, ...request });
  }

  async misplaced(instance: Instance, statuses: ProcessStatus[]): Promise<Mistake | undefined> {
    const { port } = this.containerOf(instance);
    const listeners = listenersBelow(statuses.find((status) => status.instance === instance.name)?.pid);
    const onPort = listeners.filter(({ localPort }) => localPort === port);
    if (listeners.length === 0 || onPort.some(({ isLoopback }) => !isLoopback)) return undefined;
    const others = [
      ...new Set(listeners.flatMap(({ isLoopback, localPort }) => (isLoopback ? [] : localPort))),
    ];
    if (onPort.length > 0 || others.length === 0)
      return {
        cause: "listens only on the container's own localhost",
        hint: `Make it listen on port ${port} at 0.0.0.0.`,
      };
    return {
      cause: `listens on port ${others.join(' and ')}, not on ${port}`,
      hint: `Set PAAS_CONTAINER_PORT=${others.length === 1 ? others[0] : 'PORT'}, or make it listen on $PORT.`,
    };
  }

  async otherHttpPort(instance: Instance): Promise<number | undefined> {
    const { app, release } = this;
    const [status] = await supervisorOf(app.host).status(app, [instance.name]);
    const open = listenersBelow(status?.pid).flatMap(({ isLoopback, localPort }) =>
      isLoopback ? [] : localPort,
    );
    const { port } = this.containerOf(instance);
    const others = otherWebPorts(release, port, liveRecord(app, readAppState(app))?.release).filter((one) =>
      open.includes(one),
    );
    if (others.length === 0) return undefined;
    // Its own comes first, since it may have failed for another reason.
    const ports = [port, ...others.sort((one, other) => portRank(one) - portRank(other))].map(String);
    const call: PodmanCall['call'] = ['find_http_port', String(processInside(status?.pid)), ...ports];
    const { stdout } = await tryExec(podmanCommand(app, { script: networkScript, call }), { cwd: '/' });
    return others.find((one) => one === Number(stdout.toString()));
  }

  /** nginx has taken the HTTPS off, so a proxy of the app's own that insists on it sends visitors round in a circle. */
  async doubtAbout({ type, port }: Instance, given: Variables): Promise<string | undefined> {
    if (!this.release.services) return undefined;
    const headers = { ...given, 'X-Forwarded-Proto': 'https' };
    const answer = await httpHead({
      host: LOOPBACK,
      port,
      path: '/',
      headers,
      timeoutMs: REDIRECT_TIMEOUT_MS,
    });
    return answer?.location?.replace(/(:443)?\/?$/, '') === `https://${given.Host}`
      ? `${type} redirects to HTTPS a request that came by HTTPS, so no visitor gets through. Have it serve plain HTTP, or name the service behind it in PAAS_WEB_SERVICE.`
      : undefined;
  }

  outcomeOf(job: Pick<Instance, 'type' | 'index' | 'release'>): Outcome | undefined {
    return outcomeOf(this.app, job);
  }

  isYetToListen(instance: Instance, status: ProcessStatus | undefined): boolean {
    const { image, service } = this.containerOf(instance);
    // What else listens in its network says nothing of a sidecar, and localhost is enough for one.
    if (service.sidecarOf)
      return (
        image.exposed.length > 0 &&
        !isDone(this.app, instance) &&
        !listenersBelow(status?.pid).some(({ localPort }) => image.exposed.includes(localPort))
      );
    const hasPort =
      image.exposed.length > 0 ||
      service.port !== undefined ||
      Boolean(service.hasFront && isBackend(this.release, service.name));
    return hasPort && !isDone(this.app, instance) && !isOpenToOthers(status?.pid);
  }

  checkOf(instance: Process): HealthCheck | null {
    return this.containerOf(instance).check;
  }

  async failedCheck(instance: Instance, data: DataLocation): Promise<string | undefined> {
    const check = this.checkOf(instance);
    if (!check) return undefined;
    await ensureEngine(this.app);
    const call: PodmanCall['call'] = [
      'check_health',
      String(check.timeout),
      portUse(instance),
      ...check.argv,
    ];
    // Not in the arguments of sudo, which logs them: a check often holds a password.
    const chunks: Buffer[] = [];
    const collect: Write = (chunk) => void chunks.push(Buffer.from(chunk));
    const invocation = onData({ app: this.app, data }, podmanInvocation(this.app, { call }));
    const status = await runJob(this.app, 'container', invocation, collect, new AbortController().signal);
    if (status === 0) return undefined;
    const said = coloursOnly(Buffer.concat(chunks).toString().trim().split('\n').at(-1) ?? '').slice(0, 300);
    const outcome = status === 124 ? `took more than ${check.timeout} s` : `failed with status ${status}`;
    return `its health check ${outcome}${said && `: ${said}`}`;
  }

  private containerOf(instance: Process): Container {
    return planContainer(this.app, this.release, instance);
  }

  /** A `run` may come in the middle of a deploy, and must not take the data from the release that is starting. */
  private async readyFor(
    { type, command }: OneOff,
    data: DataLocation,
    takesData = true,
  ): Promise<Container> {
    const { app, release } = this;
    const container = planContainer(app, release, { type, index: 1, port: await jobPort(app) }, command);
    if (takesData || !runningChange(app)) await readyMounts({ app, data }, release, [container]);
    return container;
  }

  private async invocation(container: Container, data: DataLocation, placing: Placing): Promise<Invocation> {
    await ensureEngine(this.app);
    const on = { app: this.app, data };
    const call = runCall(on, this.release, container, { ...placing, owner: this.ownerOf(container) });
    return onData(on, podmanInvocation(this.app, call));
  }

  /** For a job that shares another service's network. */
  private ownerOf({ service: { name, sidecarOf } }: Container): string | undefined {
    if (!sidecarOf) return undefined;
    const [owner] = activeInstances(this.app)
      .filter(({ type, release }) => type === sidecarOf && release <= this.release.number)
      .sort((one, other) => other.release - one.release);
    if (owner) return portUse(owner);
    throw new PaasError(
      `${name} shares the network of ${sidecarOf}, which does not run`,
      'Start that first.',
    );
  }
}

const jobName = (): string => `job-${process.pid}-${++jobsRun}`;

export const inContainers = (app: App, release: Release, chosen: Runner): Runner =>
  release.build.containers ? new ContainerRunner(app, release) : chosen;
